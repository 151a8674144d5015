package session

import (
	"errors"

	"xmppd/internal/limits"
	"xmppd/internal/stanza"
)

// Why Offer refuses.
var (
	ErrFull = errors.New("the recipient has too much waiting")
	ErrGone = errors.New("the session has ended")
)

var errSlowReader = stanza.StreamError{
	Condition: "policy-violation", Reason: "slow-reader", Text: "Too much output is waiting for you to read or acknowledge it",
}

// Send queues what the client asked for or subscribed to. Past the output limit the stream is closed, which its own
// answers never bring about if it heeds BackedUp.
func (s *Session) Send(st *Stanza) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch d := s.user.dir; {
	case s.Has(closed | overflowed):
	case s.Has(remote):
		s.extra.peer.Forward(s, st)
	case s.overflows():
		d.metrics.Limited.Inc("output-bytes")
		s.Set(overflowed, true)
		if s.link != nil {
			s.link.End(errSlowReader)
		}
	case st.Kind == Unavailable && s.waiting() > d.limits.Get().OutputBytes/4:
		s.enqueue(Gone(st.From)) // each resource's farewell is kept, so their texts could fill the queue
	default:
		s.enqueue(st)
	}
}

// Offer queues what someone else chose to send. It leaves a quarter of the output limit to Send, so that a stranger
// cannot get a client disconnected.
func (s *Session) Offer(st *Stanza) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.Has(closed):
		return ErrGone
	case s.Has(remote):
		if !s.extra.peer.Forward(s, st) {
			return ErrFull
		}
		st.holders.Add(1)
	case s.refuses(st.cost()):
		return ErrFull
	case st.Kind == Reply:
		s.enqueue(&Stanza{Kind: Reply, From: st.From, XML: st.XML, offered: true})
	default:
		s.enqueue(st)
	}
	return nil
}

// OfferAll is Offer for a local session, and queues all or none.
func (s *Session) OfferAll(stanzas []*Stanza) error {
	cost := 0
	for _, st := range stanzas {
		cost += st.cost()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.Has(closed | remote):
		return ErrGone
	case s.refuses(cost):
		return ErrFull
	}
	for _, st := range stanzas {
		s.enqueue(st)
	}
	return nil
}

// refuses reports whether there is no room for an offer, and counts that.
func (s *Session) refuses(cost int) bool {
	d, waiting := s.user.dir, s.waiting()
	var limit string
	switch pool := &d.budget.Output; {
	case waiting > 0 && waiting+cost > d.limits.Get().OutputBytes/4*3 || s.Has(overflowed):
		limit = "output-bytes"
	case s.holding()+cost <= smallHolding:
		return false
	case s.leftOfShare() < cost:
		limit = "output-bytes"
	case s.holding() > behindBytes && pool.Over(limits.Short), s.holding()+cost > behindBytes/2 && pool.Over(limits.Full):
		limit = "buffer-bytes"
	default:
		return false
	}
	d.metrics.Limited.Inc(limit)
	return true
}

// OfferFarewell queues a stranger's unavailable presence. A full recipient gets it without its text, out of half of
// the room that Offer leaves.
func (s *Session) OfferFarewell(st *Stanza) {
	if !errors.Is(s.Offer(st), ErrFull) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.Has(closed|remote) && s.waiting() < s.user.dir.limits.Get().OutputBytes/8*7 {
		s.enqueue(Gone(st.From))
	}
}

// waiting is the output that counts against the limit.
func (s *Session) waiting() (cost int) {
	if s.box != nil {
		cost = s.box.cost
	}
	if a := s.acks(); a != nil {
		cost += int(a.cost)
	}
	return cost
}

func (s *Session) enqueue(st *Stanza) {
	if st.isState() && s.alreadySeen(st) {
		return
	}
	if st.Kind == Message {
		st.holders.Add(1)
	}
	held := s.link == nil || s.Has(inactive)
	s.push(st, held)
	switch {
	case s.link == nil:
	case !held || !st.isState():
		s.link.Wake(!st.isState())
	case st.Kind == Unavailable && st.From == s.jid.String():
		// The client has stopped watching. Nothing would correct what is held, so it must not arrive later as news.
		s.box.awake = true
		s.link.Wake(true)
	case s.box.cost > s.user.dir.limits.Get().OutputBytes/4:
		// Resources come and go for as long as a client sleeps. Waking it is better than closing it.
		s.box.awake = true
		s.link.Wake(false)
	}
}

func (s *Session) push(st *Stanza, merge bool) {
	if s.box == nil {
		s.box = outboxes.Get().(*outbox)
	}
	d := s.user.dir
	d.chargeUnsent(st, 1)
	if replaced := s.box.push(st, merge || s.box.behind()); replaced != nil {
		d.chargeUnsent(replaced, -1)
		d.metrics.PresenceMerged.Add(1)
	}
	s.reckon()
}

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
			if st == nil || asleep && st.isState() || st.isStanza() && a != nil && a.size >= window && !a.hurried {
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
			if a != nil {
				a.sent(st, d)
			}
			d.chargeUnsent(st, -1)
			if a != nil && b.answers == 0 {
				a.hurried = false
			}
		}
		if b.count == 0 {
			s.box = nil
			b.recycle()
		}
	}
	if a != nil && !more && a.shouldAsk() {
		dst = append(dst, ackRequest)
	}
	return dst, more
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
	if s.link == nil {
		s.endLease()
	}
	unacked, unsent := s.takeAll()
	for i, st := range append(unacked, unsent...) {
		switch {
		case st.Kind == Request, st.Kind == Message && st.holders.Add(-1) == 0:
			undelivered = append(undelivered, st)
		case st.Kind != Message && i >= len(unacked) && s.link != nil:
			if s.box == nil {
				s.box = new(outbox)
			}
			s.box.push(st, false)
		}
	}
	if s.extra != nil {
		s.extra.acks, s.extra.drained = nil, nil
	}
	return s.link, undelivered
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
