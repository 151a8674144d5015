package pep

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"xmppd/session"
)

// stripe is all that PEP holds for the accounts that hash to it. No lock is shared by all accounts.
type stripe struct {
	writing sync.Mutex   // held by a worker from a transaction until its events are out
	sending sync.RWMutex // held while events are queued; for reading, while last items are
	// events counts them by a hash of the node, so that an item read before one is not sent after it. An account's
	// snapshot is expired before its event is counted.
	events [16]atomic.Uint32

	mu       sync.Mutex
	catchUps map[*session.Session]*catchUp
	withheld []withheld // oldest first
}

func (p *Service) stripe(bare string) *stripe {
	return &p.stripes[maphash.String(p.seed, bare)%uint64(len(p.stripes))]
}

func (p *Service) counter(s *stripe, node string) *atomic.Uint32 {
	return &s.events[maphash.String(p.seed, node)%uint64(len(s.events))]
}

// events changes with each event of an account's nodes, and seldom otherwise.
func (p *Service) events(owner string, nodes []string) (sum uint32) {
	stripe := p.stripe(owner)
	for _, node := range nodes {
		sum += p.counter(stripe, node).Load()
	}
	return sum
}
