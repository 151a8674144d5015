package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"xmppd/internal/cluster/wire"
)

// callBeats is how many heartbeats an answer may take. Whoever is slower still gets the record, but is not waited for.
const callBeats = 4

// calls are the records that await an answer from every reachable node. The pools and the sessions bound them.
type calls struct {
	mu      sync.Mutex
	last    uint64
	pending map[uint64]*call
}

type call struct {
	waiting  []*peer
	deadline time.Time
	answers  []answer
	partial  bool // some node is not waited for
	done     func(answers []answer, all bool)
}

type answer struct {
	from *peer
	body []byte
}

// call sends a record to some nodes. It calls done once they have answered, from the bus's goroutine or at once.
// all is false if one did not answer in time.
func (n *Node) call(peers []*peer, k kind, body wire.Writer, done func(answers []answer, all bool)) {
	waiting := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return !p.Reachable() })
	partial := len(waiting) < len(peers)
	var id uint64
	if len(waiting) > 0 {
		id = n.calls.add(&call{waiting: waiting, partial: partial, deadline: time.Now().Add(callBeats * n.bus.Heartbeat()), done: done})
	}
	whole := append(record(k, id), body...)
	for _, p := range peers {
		p.send(whole)
	}
	if id == 0 {
		done(nil, !partial)
	}
}

// awaited is how a worker waits for the end of a call.
type awaited func(context.Context) (answers []answer, all bool)

// ask calls all nodes that have a link.
func (n *Node) ask(k kind, body wire.Writer) awaited {
	var answers []answer
	answered := make(chan bool, 1)
	n.call(n.all(), k, body, func(theirs []answer, all bool) {
		answers = theirs
		answered <- all
	})
	return func(ctx context.Context) ([]answer, bool) {
		select {
		case all := <-answered:
			return answers, all
		case <-ctx.Done():
		case <-n.life.Done():
		}
		return nil, false
	}
}

func (c *calls) add(pending *call) uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending == nil {
		c.pending = map[uint64]*call{}
	}
	c.last++
	c.pending[c.last] = pending
	return c.last
}

func (c *calls) answer(id uint64, from *peer, body []byte) {
	c.mu.Lock()
	pending := c.pending[id]
	if pending == nil {
		c.mu.Unlock()
		return
	}
	if len(body) > 0 {
		pending.answers = append(pending.answers, answer{from, slices.Clone(body)})
	}
	pending.waiting = slices.DeleteFunc(pending.waiting, func(p *peer) bool { return p == from })
	complete := len(pending.waiting) == 0
	if complete {
		delete(c.pending, id)
	}
	c.mu.Unlock()
	if complete {
		pending.done(pending.answers, !pending.partial)
	}
}

// expire completes the calls that are overdue, or wait only for nodes that are gone.
func (c *calls) expire(now time.Time) {
	var over []*call
	c.mu.Lock()
	maps.DeleteFunc(c.pending, func(_ uint64, pending *call) bool {
		pending.waiting = slices.DeleteFunc(pending.waiting, func(p *peer) bool {
			down := p.down.Load()
			pending.partial = pending.partial || down && !p.About().Gone // one that has said goodbye has no users
			return down
		})
		due := len(pending.waiting) == 0 || now.After(pending.deadline)
		if due {
			over = append(over, pending)
		}
		return due
	})
	c.mu.Unlock()
	for _, pending := range over {
		pending.done(pending.answers, !pending.partial && len(pending.waiting) == 0)
	}
}
