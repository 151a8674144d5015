package session

import (
	"slices"
	"strings"
)

// Flush sends what waits without letting more gather.
func (s *Session) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil && s.box != nil {
		s.link.Wake(true)
	}
}

// Take moves output to dst, up to its capacity or a little over maxBytes. It gives nothing to any stream but the
// session's own. If more is set, the caller must come back for the rest.
func (s *Session) Take(link Link, dst []*Stanza, maxBytes int) (taken []*Stanza, more bool) {
	s.mu.Lock()
	defer s.unlockDrained()
	if s.link != link {
		return dst, false
	}
	a, b, d := s.acks(), s.box, s.user.dir
	for ; a != nil && a.resend > 0; a.resend-- {
		if len(dst) >= cap(dst)-1 || maxBytes <= 0 {
			return dst, true
		}
		st := a.unacked[len(a.unacked)-a.resend]
		dst, maxBytes, a.unasked = append(dst, st), maxBytes-st.size(), true
	}
	if b != nil {
		window, asleep := d.limits.Get().OutputBytes/2, s.Has(inactive) && !b.awake
		for i := b.first; i < len(b.queue); i++ {
			st := b.queue[i]
			if st == nil || asleep && st.isState() {
				continue
			}
			if st.isStanza() && a != nil && a.size >= window && !a.hurried {
				if st.refusal() { // an <a/> that passed it would say that the message was taken
					break
				}
				continue
			}
			// The last place is kept for the <r/>.
			if more = len(dst) >= cap(dst)-1 || maxBytes <= 0; more {
				break
			}
			dst, maxBytes = append(dst, b.remove(i)), maxBytes-st.size()
			if s.Has(closed) {
				continue
			}
			if !a.sent(st, d) && st.Ticket != nil {
				b.unwritten = append(b.unwritten, st)
			}
			d.chargeUnsent(st, -1)
			if a != nil && b.answers == 0 {
				a.hurried = false
			}
		}
		s.dropEmptyBox()
	}
	if a != nil && !more && a.shouldAsk() {
		dst = append(dst, ackRequest)
	}
	return dst, more
}

func (s *Session) dropEmptyBox() {
	if b := s.box; b.count+len(b.unwritten) == 0 {
		s.box = nil
		b.recycle()
	}
}

// WhenDrained calls f once, when little output waits: at once, or later from a loop. It is dropped if s ends first.
func (s *Session) WhenDrained(f func()) {
	s.mu.Lock()
	defer s.unlockDrained()
	s.rare().drained = append(s.rare().drained, f)
}

func (s *Session) unlockDrained() {
	s.reckon()
	var due []func()
	if e := s.extra; e != nil && e.drained != nil && !s.Has(closed|remote) && s.waiting() <= s.user.dir.limits.Get().OutputBytes/8 {
		due, e.drained = e.drained, nil
	}
	s.mu.Unlock()
	for _, f := range due {
		f()
	}
}

// Close ends s. It returns the stream to close, if any, and the messages and requests that must now go elsewhere.
// Replies stay for that stream's last Take.
func (s *Session) Close() (link Link, undelivered []*Stanza) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.Set(closed, true) || s.Has(remote) {
		return nil, nil
	}
	unacked, unsent := s.takeAll()
	if s.link == nil {
		s.Set(Untold, slices.ContainsFunc(unacked, (*Stanza).refusal) || slices.ContainsFunc(unsent, (*Stanza).refusal))
		s.endLease()
	}
	for i, st := range append(unacked, unsent...) {
		switch {
		case st.Kind == Request, st.Ticket != nil, st.Kind == Message && st.holders.Add(-1) == 0:
			undelivered = append(undelivered, st)
		case st.Kind != Message && i >= len(unacked) && s.link != nil:
			if s.box == nil {
				s.box = new(outbox)
			}
			s.box.push(st, false)
		}
	}
	if s.extra != nil {
		s.extra.drained = nil
	}
	if a := s.acks(); a != nil { // its count stays, for the stream's last <a/>
		a.id = ""
	}
	return s.link, undelivered
}

// OwesRefusal reports whether the error for a message has yet to be taken by the present stream.
func (s *Session) OwesRefusal() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.acks(); a != nil && slices.ContainsFunc(a.unacked[len(a.unacked)-a.resend:], (*Stanza).refusal) {
		return true
	}
	return s.box != nil && slices.ContainsFunc(s.box.queue, (*Stanza).refusal)
}

func (st *Stanza) refusal() bool {
	return st != nil && strings.HasPrefix(st.XML, "<message type='error'")
}

// takeAll empties both queues.
func (s *Session) takeAll() (unacked, unsent []*Stanza) {
	d := s.user.dir
	if a := s.acks(); a != nil {
		unacked = a.unacked
		for _, st := range unacked {
			a.count(st, -1, d)
		}
		a.unacked, a.resend = nil, 0
	}
	s.queued.Store(0)
	return unacked, s.takeUnsent()
}

func (s *Session) takeUnsent() (unsent []*Stanza) {
	if s.box != nil {
		unsent = s.box.unwritten
		for _, st := range s.box.queue {
			if st != nil {
				s.user.dir.chargeUnsent(st, -1)
				unsent = append(unsent, st)
			}
		}
		s.box = nil
	}
	return unsent
}
