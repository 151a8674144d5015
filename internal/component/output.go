package component

import (
	"iter"

	"xmppd/internal/limits"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/session"
)

const limitOutput = "component-output"

var errSlowReader = stanza.StreamError{
	Condition: "policy-violation", Reason: "slow-reader", Text: "Too much presence is waiting for you to read it",
}

// offer queues a parcel, from any goroutine. It needs the domain's lock.
//
// State cannot be refused, or the component would be wrong for good. It is bounded by who is online, but for farewells,
// so a component is closed only if that is more than the node can spare.
func (s *stream) offer(p Parcel) error {
	r, q := s.srv.router, &s.queue
	if p.Late {
		if q = &s.late; s.domain.settling() { // more may follow
			s.domain.settle()
		}
		if p.Stanza.Kind == session.Unavailable {
			s.domain.doubt(p.From)
		}
	}
	limit := min(r.Limits.Get().ComponentOutputBytes, q.pool.Size()/8)
	room := limit / 8 * p.eighths()
	if !p.Answer && q.bySender[p.From.Bare()] > limit/16 { // so that no one user fills it for the others
		room = limit / 4
	}
	switch short := q.pool.Over(limits.Half); {
	case !p.State && (q.stanzas > 0 && q.stanzas+p.size() > room || short && q.stanzas > room/16):
		r.Metrics.Limited.Inc(limitOutput)
		return errFull
	case p.State && short && q.state > limit && !s.overflowed:
		r.Metrics.Limited.Inc(limitOutput)
		s.overflowed = true
		s.end(errSlowReader)
	case p.Stanza.Kind == session.Unavailable && q.state > limit/4: // without its text
		p.Stanza = session.Gone(p.Stanza.From)
	}
	q.push(p)
	s.conn.RequestFlush(!p.State)
	return nil
}

// eighths is how full a queue may get for a parcel. The last is kept for what the component has asked for, since any
// user can send something that only looks like an answer.
func (p Parcel) eighths() int {
	switch {
	case p.Answer:
		return 8
	case p.Stanza.Kind == session.Reply, p.Stanza.Kind == session.Subscription:
		return 7
	}
	return 6
}

func (s *stream) append(dst []byte, p Parcel) []byte {
	if p.Keep != nil {
		s.unwritten = append(s.unwritten, p)
	}
	return p.Stanza.AppendTo(dst, p.To.String(), false)
}

// Written implements transport.Witness.
func (s *stream) Written() {
	for _, p := range s.unwritten {
		p.Done()
	}
	s.unwritten = nil
}

// write queues something that goes ahead of the parcels.
func (s *stream) write(xml ...string) {
	for _, element := range xml {
		s.ahead = append(s.ahead, element...)
	}
	s.conn.RequestFlush(true)
}

// Flush implements transport.Handler. Stanzas name no namespace, so they take the stream's.
func (s *stream) Flush(out *transport.Output) {
	out.Buf, s.ahead, out.Witnessed = append(out.Buf, s.ahead...), nil, true
	if out.EndElement(); s.domain == nil || s.left {
		return
	}
	s.domain.mu.Lock()
	defer s.domain.mu.Unlock()
	for p := range s.drain(!s.domain.settling()) {
		out.Buf = s.append(out.Buf, p)
		if out.EndElement(); out.Full() {
			s.conn.RequestFlush(true)
			return
		}
	}
}

// drain removes and yields the late parcels, and then with all the others. It needs the domain's lock.
func (s *stream) drain(all bool) iter.Seq[Parcel] {
	return func(yield func(Parcel) bool) {
		if s.late.drain(yield) && all {
			s.queue.drain(yield)
		}
	}
}

// writeLast writes what a closing stream is still owed. One that ends for a reason of its own may read no further, so
// it gets only its answers. When the server stops, it gets all that no other connection can take.
func (s *stream) writeLast(stopping bool) {
	s.domain.mu.Lock()
	defer s.domain.mu.Unlock()
	if stopping && len(s.domain.links) == len(s.domain.here) && s.conn.Backlog() == 0 {
		for p := range s.drain(true) {
			s.ahead = s.append(s.ahead, p)
		}
	}
	for _, p := range s.queue.takeAnswers() {
		s.ahead = s.append(s.ahead, p)
	}
}
