package cluster

import (
	"slices"
	"sync"

	"xmppd/internal/stanza"
	"xmppd/presence"
)

// departures are the accounts with a session that has left this node and is not yet known to have arrived. No node
// has it meanwhile, so a question about the account waits, or its answer would read as "offline".
type departures struct {
	mu sync.Mutex
	by map[stanza.JID]*departure
}

type departure struct {
	sessions []presence.Remote // as they left
	waiting  []func()
}

// maxPostponed bounds the questions about one account. The rest are answered at once.
const maxPostponed = 1024

func (d *departures) begin(s presence.Remote) {
	bare := s.JID.Bare()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.by == nil {
		d.by = map[stanza.JID]*departure{}
	}
	if d.by[bare] == nil {
		d.by[bare] = new(departure)
	}
	d.by[bare].sessions = append(d.by[bare].sessions, s)
}

// end returns what was postponed, once the account has no session on its way.
func (d *departures) end(s presence.Remote) (due []func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	leaving := d.by[s.JID.Bare()]
	leaving.sessions = slices.DeleteFunc(leaving.sessions, func(other presence.Remote) bool {
		return other.JID == s.JID && other.Epoch == s.Epoch && other.Sequence == s.Sequence
	})
	if len(leaving.sessions) > 0 {
		return nil
	}
	delete(d.by, s.JID.Bare())
	return leaving.waiting
}

// of lists an account's sessions that are on their way.
func (d *departures) of(bare stanza.JID) []presence.Remote {
	d.mu.Lock()
	defer d.mu.Unlock()
	if leaving := d.by[bare]; leaving != nil {
		return slices.Clone(leaving.sessions)
	}
	return nil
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
