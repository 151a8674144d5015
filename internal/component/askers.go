package component

import (
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"xmppd/internal/stanza"
)

// maxQuestions bounds the table, since a request may never be answered. The answer to one that has dropped out goes to
// the connection of whoever answers.
const maxQuestions = 1 << 16

// askers remembers which connection sent each IQ request, as only that one is waiting for the answer.
type askers struct {
	mu    sync.Mutex
	table *simplelru.LRU[uint64, uint64]
}

// question names a request by what its answer repeats (RFC 6120 §8.2.3).
func question(asker, asked stanza.JID, id string) uint64 {
	return xxhash.Sum64String(asker.String() + "\x00" + asked.String() + "\x00" + id)
}

func (a *askers) add(question, connection uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.table == nil {
		a.table, _ = simplelru.NewLRU[uint64, uint64](maxQuestions, nil) // fails only for a size below 1
	}
	a.table.Add(question, connection)
}

func (a *askers) take(question uint64) (connection uint64, known bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.table != nil {
		connection, known = a.table.Peek(question)
		a.table.Remove(question)
	}
	return connection, known
}

// asked notes a request of a stream here. The answer starts on the node of whoever gives it, so all are told.
func (d *domain) asked(question, connection uint64) {
	if d.askers.add(question, connection); d.srv.Cluster != nil {
		d.srv.Cluster.Asked(d.name, question, connection)
	}
}
