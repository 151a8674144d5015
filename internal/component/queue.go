package component

import (
	"container/list"

	"xmppd/internal/limits"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	// A connection with so many parcels waiting has fallen behind, and gets only the newest state of each pair.
	behind = 256
	// parcelBytes is the memory of a parcel in a queue, without its stanza.
	parcelBytes = 200
)

// queue is what waits for one connection. It is charged to the node's pool for output.
type queue struct {
	pool           *limits.Pool
	parcels        list.List
	newest         map[pair]*list.Element // of the state that was queued while it was behind
	stanzas, state int                    // bytes
	bySender       map[stanza.JID]int     // of stanzas, by bare JID
}

type pair struct{ from, to stanza.JID }

func (p Parcel) size() int {
	if p.Stanza.Kind == session.Available { // a user's current presence is in memory anyway
		return parcelBytes
	}
	return parcelBytes + len(p.Stanza.XML)
}

func (q *queue) bytes() int { return q.stanzas + q.state }

// push appends even state, so that it overtakes nothing that its sender sent in between.
func (q *queue) push(p Parcel) {
	key := pair{p.From, p.To}
	if p.Stanza.Kind == session.Directed && !p.State { // its farewell will be needed
		delete(q.newest, key)
	}
	if older := q.newest[key]; older != nil && p.State {
		if p.first = q.remove(older).first; p.first && p.Stanza.Kind == session.Unavailable {
			return // it has come and gone unseen. Otherwise one user's logins could fill the node with farewells
		}
	}
	e := q.parcels.PushBack(p)
	if q.count(p, 1); p.State && q.parcels.Len() > behind {
		if q.newest == nil {
			q.newest = map[pair]*list.Element{}
		}
		q.newest[key] = e
	}
}

func (q *queue) remove(e *list.Element) Parcel {
	p := q.parcels.Remove(e).(Parcel)
	q.count(p, -1)
	if key := (pair{p.From, p.To}); q.newest[key] == e {
		delete(q.newest, key)
	}
	if q.parcels.Len() == 0 {
		q.newest, q.bySender = nil, nil // a map never shrinks
	}
	return p
}

func (q *queue) count(p Parcel, sign int) {
	q.pool.Force(sign * p.size())
	if p.State {
		q.state += sign * p.size()
		return
	}
	if q.bySender == nil {
		q.bySender = map[stanza.JID]int{}
	}
	sender := p.From.Bare()
	q.stanzas += sign * p.size()
	if q.bySender[sender] += sign * p.size(); q.bySender[sender] == 0 {
		delete(q.bySender, sender)
	}
}

// drain removes and yields parcels, oldest first, and reports whether it came to the end.
func (q *queue) drain(yield func(Parcel) bool) bool {
	for q.parcels.Len() > 0 {
		if !yield(q.remove(q.parcels.Front())) {
			return false
		}
	}
	return true
}

// takeAnswers removes the answers to what the component has sent.
func (q *queue) takeAnswers() (answers []Parcel) {
	for e := q.parcels.Front(); e != nil; {
		next := e.Next()
		if e.Value.(Parcel).Stanza.Kind == session.Reply {
			answers = append(answers, q.remove(e))
		}
		e = next
	}
	return answers
}
