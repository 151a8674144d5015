package cluster

import (
	"sync"

	"xmppd/internal/stanza"
)

// departures are the accounts with a session that has left this node and is not yet known to have arrived. No node
// has it meanwhile, so a question about the account waits, or its answer would read as "offline".
type departures struct {
	mu sync.Mutex
	by map[stanza.JID]*departure
}

type departure struct {
	sessions int
	waiting  []func()
}

// maxPostponed bounds the questions about one account. The rest are answered at once.
const maxPostponed = 1024

func (d *departures) begin(bare stanza.JID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.by == nil {
		d.by = map[stanza.JID]*departure{}
	}
	if d.by[bare] == nil {
		d.by[bare] = new(departure)
	}
	d.by[bare].sessions++
}

// end needs no lock to be held, since it calls what was postponed.
func (d *departures) end(bare stanza.JID) {
	var due []func()
	d.mu.Lock()
	if leaving := d.by[bare]; leaving.sessions == 1 {
		due = leaving.waiting
		delete(d.by, bare)
	} else {
		leaving.sessions--
	}
	d.mu.Unlock()
	for _, f := range due {
		f()
	}
}

func (d *departures) has(bare stanza.JID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.by[bare] != nil
}

// postpone reports whether f will be called later, when the account has no session on its way.
func (d *departures) postpone(bare stanza.JID, f func()) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	leaving := d.by[bare]
	if leaving == nil || len(leaving.waiting) == maxPostponed {
		return false
	}
	leaving.waiting = append(leaving.waiting, f)
	return true
}
