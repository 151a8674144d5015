package session

import "xmppd/internal/limits"

// BackedUp reports whether so many answers wait for the client that its stream should handle no more of its stanzas.
// That passes as the client reads and acknowledges, or as others give way.
func (s *Session) BackedUp() bool {
	if s.user.overShare() {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	d, answers := s.user.dir, s.answers()
	return answers > d.limits.Get().OutputBytes/8 || answers > smallHolding && d.budget.Output.Over(limits.Short)
}

// answers is the part of waiting that the client has asked for.
func (s *Session) answers() (cost int) {
	if s.box != nil {
		cost = s.box.answers
	}
	if a := s.acks(); a != nil {
		cost += int(a.answers)
	}
	return cost
}

// overflows leaves out as many answers as a stream that heeds BackedUp can have.
func (s *Session) overflows() bool {
	limit, waiting := s.user.dir.limits.Get().OutputBytes, s.waiting()
	return waiting > limit && waiting-min(s.answers(), limit/8+maxCost) > limit
}

// AwaitsAck reports whether output is kept until the client acknowledges it (XEP-0198 §4).
func (s *Session) AwaitsAck() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.acks()
	return a != nil && len(a.unacked) > 0
}

// forgoneAnswer keeps the number of an answer that can no longer be sent again.
var forgoneAnswer = &Stanza{Kind: Reply}

func (st *Stanza) forgone() bool { return st.Kind == Reply && st.XML == "" }

// Forgo stops keeping the answers that have been sent but not acknowledged. The session then cannot be resumed by a
// client that lacks one of them. Messages are always kept. Answers that wait to be sent wait for no acknowledgement.
func (s *Session) Forgo() {
	s.mu.Lock()
	defer s.unlockDrained()
	a := s.acks()
	if a == nil {
		return
	}
	for i, st := range a.unacked[:len(a.unacked)-a.resend] {
		if st.answerCost() > 0 {
			a.count(st, -1, s.user.dir)
			a.count(forgoneAnswer, 1, s.user.dir)
			a.unacked[i] = forgoneAnswer
		}
	}
	if s.link != nil && s.box != nil && s.box.answers > 0 && !a.hurried {
		a.hurried = true
		s.link.Wake(true)
	}
}
