package session

import (
	"slices"
	"sync"
)

const (
	// A recipient with this much waiting has fallen behind, and gets only the newest presence of each sender.
	behindStanzas = 32
	behindBytes   = 32 << 10
	// Up to here a scan is cheaper than an index, in time and above all in memory.
	scanStanzas = 64
)

// outbox is the stanzas that wait for a flush. An idle session has none.
type outbox struct {
	queue   []*Stanza      // nil where one was replaced or taken
	index   map[string]int // where each sender's presence is; only for a long queue
	first   int            // all before it are nil
	count   int
	size    int
	cost    int
	pinned  int
	answers int
	// unwritten are the logged messages that a stream without XEP-0198 has taken, until its socket has them.
	unwritten []*Stanza
	awake     bool // something waits that an inactive client is woken for
}

var outboxes = sync.Pool{New: func() any { return new(outbox) }}

func (b *outbox) recycle() {
	if cap(b.queue) <= scanStanzas {
		clear(b.queue)
		*b = outbox{queue: b.queue[:0]}
		outboxes.Put(b)
	}
}

func (b *outbox) behind() bool { return b.count >= behindStanzas || b.size >= behindBytes }

// push appends st. With merge it returns the presence that st replaces, if any. The newer one goes to the end, so
// that it never overtakes what its sender sent in between (RFC 6120 §10.1).
func (b *outbox) push(st *Stanza, merge bool) (replaced *Stanza) {
	if merge && st.isState() {
		if at := b.find(st.From); at >= 0 {
			replaced = b.remove(at)
		}
	}
	if len(b.queue) == cap(b.queue) && b.count <= len(b.queue)*3/4 {
		b.queue, b.first, b.index = slices.DeleteFunc(b.queue, func(st *Stanza) bool { return st == nil }), 0, nil
	}
	if b.index != nil && st.isState() {
		b.index[st.From] = len(b.queue)
	}
	b.queue = append(b.queue, st)
	b.count++
	b.size += st.size()
	b.cost += st.cost()
	b.pinned += st.pinned()
	b.answers += st.answerCost()
	b.awake = b.awake || st.wakes()
	return replaced
}

// find returns the position of the newest presence from a sender, or -1.
func (b *outbox) find(from string) int {
	if b.index == nil && len(b.queue)-b.first <= scanStanzas {
		for i := len(b.queue) - 1; i >= b.first; i-- {
			if st := b.queue[i]; st != nil && st.isState() && st.From == from {
				return i
			}
		}
		return -1
	}
	if b.index == nil {
		b.index = make(map[string]int, b.count)
		for i, st := range b.queue {
			if st != nil && st.isState() {
				b.index[st.From] = i
			}
		}
	}
	if at, ok := b.index[from]; ok {
		return at
	}
	return -1
}

func (b *outbox) remove(at int) *Stanza {
	st := b.queue[at]
	b.queue[at] = nil
	if b.index != nil && st.isState() && b.index[st.From] == at {
		delete(b.index, st.From)
	}
	for b.first < len(b.queue) && b.queue[b.first] == nil {
		b.first++
	}
	b.count--
	b.size -= st.size()
	b.cost -= st.cost()
	b.pinned -= st.pinned()
	b.answers -= st.answerCost()
	return st
}
