package store

import (
	"sync"
	"sync/atomic"

	"xmppd/internal/account"
)

const maxTold = 20_000

// told is the versions that callers have been given since the feed's last poll. They may be ahead of the feed, which
// could then not name them if a failover lost them.
type told struct {
	wanted atomic.Bool // there is a feed, and hosts to fail over between
	mu     sync.Mutex
	tellings
}

type tellings struct {
	list       []telling
	incomplete bool
}

type telling struct {
	account.Change
	moves uint64 // the Store's, before the call
}

func (t *tellings) add(one telling) {
	if len(t.list) == maxTold {
		t.incomplete = true
	} else {
		t.list = append(t.list, one)
	}
}

func (t *told) note(moves uint64, changes []account.Change) {
	if len(changes) == 0 || !t.wanted.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range changes {
		t.add(telling{c, moves})
	}
}

func (t *told) moveTo(to *tellings) {
	t.mu.Lock()
	taken := t.tellings
	t.tellings = tellings{}
	t.mu.Unlock()
	to.incomplete = to.incomplete || taken.incomplete
	for _, one := range taken.list {
		to.add(one)
	}
}

// before returns those that came from a host that has since been left.
func (t *tellings) before(moves uint64) (changes []account.Change) {
	for _, one := range t.list {
		if one.moves < moves {
			changes = append(changes, one.Change)
		}
	}
	return changes
}
