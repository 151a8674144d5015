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
func (s *Session) Offer(st *Stanza) error { return s.offer(st, limits.Short) }

// OfferSpare is Offer for what comes in bulk and matters less than a message. It leaves a further quarter to Offer.
func (s *Session) OfferSpare(st *Stanza) error { return s.offer(st, limits.Half) }

func (s *Session) offer(st *Stanza, mark limits.Level) error {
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
	case s.refuses(st.cost(), mark):
		return ErrFull
	case st.Kind == Reply:
		s.enqueue(&Stanza{Kind: Reply, From: st.From, XML: st.XML, offered: true})
	default:
		s.enqueue(st)
		if d := s.user.dir; s.link == nil && st.conveysMessage() && d.unread != nil {
			d.unread(s, st)
		}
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
	case s.refuses(cost, limits.Short):
		return ErrFull
	}
	for _, st := range stanzas {
		s.enqueue(st)
	}
	return nil
}

// refuses reports whether there is no room for an offer, and counts that. The mark holds alike for the session's
// limit, its account's share and the node's pool.
func (s *Session) refuses(cost int, mark limits.Level) bool {
	d, waiting := s.user.dir, s.waiting()
	ofShare := mark
	if mark == limits.Half && (s.link == nil || waiting > d.limits.Get().OutputBytes/8) {
		ofShare-- // resources that are not reading leave some to those that are
	}
	var limit string
	switch pool := &d.budget.Output; {
	case waiting > 0 && waiting+cost > upTo(mark, d.limits.Get().OutputBytes) || s.Has(overflowed):
		limit = "output-bytes"
	case s.holding()+cost <= smallHolding:
		return false
	case s.leftOfShare(ofShare) < cost:
		limit = "output-bytes"
	case s.holding() > behindBytes && pool.Over(mark), s.holding()+cost > behindBytes/2 && pool.Over(limits.Full):
		limit = "buffer-bytes"
	default:
		return false
	}
	d.metrics.Limited.Inc(limit)
	return true
}

func upTo(mark limits.Level, size int) int { return size / int(limits.Full) * int(mark) }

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
