package c2s

import (
	"math"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/router"
	"xmppd/internal/transport"
	"xmppd/session"
)

const (
	nsReceipts = "urn:xmpp:receipts"
	nsMarkers  = "urn:xmpp:chat-markers:0"
)

const (
	// freeAnswerBytes is how much of an answer is not counted: room for a client's list of features.
	freeAnswerBytes = 4 << 10
	// resumedDebts stands in for the answers that were owed on a session's former stream.
	resumedDebts = 100
	// A receipt that is due counts as this fraction of a stanza. Were it free, two clients on two nodes could trade them without limit.
	receiptDiscount = 32
	// A stanza's effort is 1, and 1 more for so many bytes of its sender's roster, which it may have to go through.
	effortBytes = 64
	// maxEffort is about a millisecond: 200 stanzas from a user with 18 contacts, or two from one with 5,000.
	maxEffort = 2000
)

// pace is a token bucket, kept as the time at which it will be full again.
type pace int64

func timeFor(n, perSecond int) pace { return pace(n) * pace(time.Second) / pace(perSecond) }

func (p *pace) spend(now time.Time, cost pace) { *p = max(*p, pace(now.UnixNano())) + cost }

func (p *pace) inDebt(now time.Time, perSecond, burst int) bool {
	return *p-pace(now.UnixNano()) >= timeFor(burst, perSecond)
}

// spend counts bytes as they are handled.
func (s *stream) spend(n int) {
	if n > 0 {
		s.bytes.spend(s.conn.Now(), timeFor(n, s.srv.Router.Limits.Get().ByteRate))
	}
}

// asked notes a request, which the client must answer (RFC 6120 §8.2.3), or a message, for which it may send a
// receipt and a marker (XEP-0184, XEP-0333).
func (s *stream) asked(st *session.Stanza) {
	switch {
	case st.Kind == session.Request:
		s.owe(1, len(st.XML))
	case !st.Receipt:
		s.owe(2, len(st.XML))
	}
}

// owe notes answers that are due for a stanza of some size, which an error may quote (RFC 6120 §8.3.1).
func (s *stream) owe(answers, size int) {
	l := s.srv.Router.Limits.Get()
	s.owed = uint16(min(int(s.owed)+answers, math.MaxUint16))
	if quoted := transport.EchoFactor * size; quoted > freeAnswerBytes {
		s.quotable = uint16(min(int(s.quotable)+quoted>>10+1, transport.EchoFactor*l.OutputBytes>>10, math.MaxUint16))
	}
	if size > l.StanzaBytes/8 {
		s.conn.AllowEchoes()
	}
}

// isAnswer reports whether a stanza is one that clients send without their users, because of what they were sent.
func isAnswer(in *router.Inbound) bool {
	if in.Type == "error" || in.Name != "message" {
		return in.Type == "error" || in.Name == "iq" && in.Type == "result"
	}
	receipt := false
	for child := range in.Element.Children() {
		if string(child.Name()) == "body" {
			return false
		}
		receipt = receipt || child.Is(nsReceipts, "received") || child.Is(nsMarkers, "received") || child.Is(nsMarkers, "displayed")
	}
	return receipt
}

// countStanza charges a stanza to the rate. Answers that are due are not the client's choice: if they counted in
// full, strangers could slow it down by asking, and so could the contacts on a long roster.
func (s *stream) countStanza(in *router.Inbound, l *limits.Limits) {
	cost := timeFor(1, l.StanzaRate)
	answer := in.Name != "presence" && isAnswer(in)
	switch in.Receipt = answer && in.Name == "message"; {
	case answer && in.Name == "iq" && in.To.IsBare(): // to the server's own pushes; it goes no further
		return
	case answer && s.owed > 0:
		size := len(in.Element.Raw())
		quoted := min(max(size-freeAnswerBytes, 0), int(s.quotable)<<10)
		s.owed, s.quotable = s.owed-1, s.quotable-uint16((quoted+1023)>>10)
		s.bytes -= timeFor(min(size, freeAnswerBytes)+quoted, l.ByteRate)
		if in.Name == "iq" {
			return
		}
		cost /= receiptDiscount
	}
	s.stanzas.spend(s.conn.Now(), cost)
}

// giveWay lets the loop's other connections have a turn within a burst. One read can hold thousands of presences,
// each for thousands of watchers.
func (s *stream) giveWay() {
	s.effort += uint16(min(1+s.session.User().Snapshot().Size()/effortBytes, maxEffort))
	if s.effort >= maxEffort {
		s.effort = 0
		s.suspend()(func() {})
	}
}
