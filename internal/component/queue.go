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
}

type pair struct{ from, to stanza.JID }

func (p Parcel) size() int {
	if p.Stanza.Kind == session.Available { // a user's current presence is in memory anyway
		return parcelBytes
	}
	return parcelBytes + len(p.Stanza.XML)
}

func (q *queue) push(p Parcel) {
	e := q.parcels.PushBack(p) // at the end, so that it overtakes nothing that its sender sent in between
	q.count(p, 1)
	if !p.State || q.parcels.Len() <= behind {
		return
	}
	if older := q.newest[pair{p.From, p.To}]; older != nil {
		q.remove(older)
	}
	if q.newest == nil {
		q.newest = map[pair]*list.Element{}
	}
	q.newest[pair{p.From, p.To}] = e
}

func (q *queue) remove(e *list.Element) Parcel {
	p := q.parcels.Remove(e).(Parcel)
	q.count(p, -1)
	if key := (pair{p.From, p.To}); q.newest[key] == e {
		delete(q.newest, key)
	}
	if q.parcels.Len() == 0 {
		q.newest = nil // a map never shrinks
	}
	return p
}

func (q *queue) count(p Parcel, sign int) {
	q.pool.Force(sign * p.size())
	if p.State {
		q.state += sign * p.size()
	} else {
		q.stanzas += sign * p.size()
	}
}

// drain removes and yields parcels, oldest first.
func (q *queue) drain(yield func(Parcel) bool) {
	for q.parcels.Len() > 0 && yield(q.remove(q.parcels.Front())) {
	}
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
