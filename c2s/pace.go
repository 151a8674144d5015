package c2s

import (
	"math"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/router"
)

const (
	// freeAnswerBytes is how much of an answer is not counted: room for a client's list of features.
	freeAnswerBytes = 4 << 10
	// A stanza's effort is 1, and 1 more for so many bytes of its sender's roster, which it may have to go through.
	effortBytes = 64
	// maxEffort is about a millisecond: 200 stanzas from a user with 18 contacts, or two from one with 5,000.
	maxEffort = 2000
)

// pace is a token bucket, kept as the time at which it will be full again.
type pace int64

func timeFor(n, perSecond int) pace { return pace(n) * pace(time.Second) / pace(perSecond) }

func (p *pace) allow(now time.Time, n, perSecond, burst int) bool {
	present := pace(now.UnixNano())
	*p = max(*p, present) + timeFor(n, perSecond)
	return *p-present <= timeFor(burst, perSecond)
}

// asked notes a request that the client must answer (RFC 6120 §8.2.3).
func (s *stream) asked() {
	if s.owed < math.MaxUint16 {
		s.owed++
	}
}

// withinRate counts a stanza. Answers that are due are not the client's choice: if they counted, strangers could get
// it disconnected by asking, and so could the contacts on a long roster.
func (s *stream) withinRate(in *router.Inbound, l *limits.Limits) bool {
	switch answer := in.Name == "iq" && (in.Type == "result" || in.Type == "error"); {
	case answer && in.To.IsBare(): // to the server's own pushes; it goes no further
		return true
	case answer && s.owed > 0:
		s.owed--
		s.bytes -= timeFor(min(len(in.Element.Raw()), freeAnswerBytes), l.ByteRate)
		return true
	}
	return s.stanzas.allow(s.conn.Now(), 1, l.StanzaRate, l.StanzaBurst)
}

// giveWay lets the loop's other connections have a turn within a burst. One read can hold thousands of presences,
// each for thousands of watchers.
func (s *stream) giveWay() {
	s.effort += uint16(min(1+s.session.User().Snapshot().Size()/effortBytes, maxEffort))
	if s.effort < maxEffort {
		return
	}
	// Reading goes on meanwhile, and the server's own pause must not take the stream past its limit of input.
	if s.effort = 0; int(s.held) < s.srv.Router.Limits.Get().InputBytes/2 {
		s.suspend()(func() {})
	}
}
