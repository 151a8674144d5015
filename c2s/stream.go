package c2s

import (
	"errors"
	"unique"

	"xmppd/internal/framing"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// stream is a transport.Handler and a session.Link. There is one for each user, so whatever an idle one does not
// need is behind a pointer.
type stream struct {
	srv     *Server
	conn    *transport.Conn
	session *session.Session
	setup   *negotiation // nil once there is a session
	busy    *backlog
	parser  xmlstream.Parser
	lang    unique.Handle[string]
	stanzas pace
	bytes   pace
	reached uint32 // what TCP had delivered when the probe was sent
	owed    uint16 // answers to the requests and messages that others have sent it
	effort  uint16 // spent on its stanzas since it last gave way

	suspended    bool // a task is running
	closing      bool // no more input is handled
	disconnected bool
	detaching    bool // the session may outlive the stream
	finished     bool
	probe        probeState
	quotable     uint16 // KiB that its errors may take to quote what it was sent
}

// backlog is what waits in either direction, other than the session's own output.
type backlog struct {
	input      [][]byte // on WebSocket, one message each
	inputBytes int
	scout      *scout   // has been through all of input
	slowed     bool     // input waits for the rate, or for the client to take its answers
	filled     bool     // input has reached its limit
	polling    bool     // a tick will look at it again
	unbound    bool     // the client has not been told of its session, whose output must wait
	output     []string // elements that go ahead of the session's
	outBytes   int
	last       []string // elements that end the stream
	released   []func()
	tally      *tally
}

func (s *stream) backlog() *backlog {
	if s.busy == nil {
		s.busy = new(backlog)
	}
	return s.busy
}

// await suspends the stream while a task runs, then calls then on the loop and goes on with the input.
func (s *stream) await(task *router.Task, then func(error)) {
	resume := s.suspend()
	s.srv.Router.Start(task, func(err error) {
		resume(func() {
			if errors.Is(err, router.ErrPanic) {
				s.close(stanza.StreamError{Condition: "internal-server-error", Reason: "panic"})
			} else {
				then(err)
			}
		})
	})
}

// suspend holds input back until the function that it returns is called, once, from any goroutine.
func (s *stream) suspend() (resume func(then func())) {
	s.suspended = true
	return func(then func()) {
		s.conn.Post(func() {
			s.suspended = false
			defer s.finishIfDone() // even after a panic, or the session would stay for ever
			then()
			s.catchUp()
		})
	}
}

// Backlogged implements transport.Holder.
func (s *stream) Backlogged(n int) {
	if s.session != nil && !s.finished {
		s.session.SetBacklog(n)
	}
}

// Evicted implements transport.Holder.
func (s *stream) Evicted() { s.leave(framing.ErrNoRoom) }

// Wake implements session.Link.
func (s *stream) Wake(urgent bool) { s.conn.RequestFlush(urgent) }

// End implements session.Link.
func (s *stream) End(why stanza.StreamError) {
	s.conn.Post(func() { s.close(why) })
}

// Release implements session.Link.
func (s *stream) Release(why stanza.StreamError, done func()) {
	s.conn.Post(func() {
		if s.finished {
			done()
			return
		}
		s.backlog().released = append(s.backlog().released, done)
		s.leave(why)
	})
}

// leave closes the stream, but lets a resumable session live on.
func (s *stream) leave(why stanza.StreamError) {
	s.shut(why, s.session != nil && s.session.Resumable())
}

// close ends the stream and its session, with a stream error unless why has no condition (RFC 6120 §4.4, §4.9.1.1).
func (s *stream) close(why stanza.StreamError) { s.shut(why, false) }

// sayGoodbye answers the client's closing tag. Its session stays until any refusal of its last messages is queued.
func (s *stream) sayGoodbye() {
	if !s.counting() || s.disconnected {
		s.close(framing.Clean)
		return
	}
	resume := s.suspend()
	s.whenCounted(func() { resume(func() { s.close(framing.Clean) }) })
}

// shut decides the session's fate even if the connection is gone: a closing tag may have been waiting behind a task.
func (s *stream) shut(why stanza.StreamError, detach bool) {
	if s.closing {
		return
	}
	s.closing, s.detaching = true, detach
	if s.session != nil && !s.detaching {
		s.srv.Presence.End(s.session, why)
	}
	if s.disconnected {
		return
	}
	if s.setup != nil && !s.setup.opened { // RFC 6120 §4.9.1.2
		s.sendHeader(framing.Header{})
	}
	last, reason := framing.End(why, s.conn.WebSocket())
	s.whenCounted(func() {
		s.backlog().last = last
		s.conn.Close(reason)
	})
}

// Closed implements transport.Handler. Input that was received still takes effect, so the end may have to wait.
func (s *stream) Closed(reason string) {
	s.disconnected = true
	s.srv.Router.Metrics.Closes.Inc(reason)
	if s.setup != nil {
		s.setup.abandoned.Store(true)
	}
	if reason == "panic" || s.setup != nil && s.setup.account == nil {
		s.closing = true
	} else if !s.closing {
		s.detaching = true
	}
	defer s.finishIfDone()
	s.catchUp()
}

func (s *stream) finishIfDone() {
	if !s.disconnected || s.suspended || s.finished {
		return
	}
	if s.closing = true; s.counting() { // a stream that resumes the session is told its count, which must be final
		s.whenCounted(s.finishIfDone)
		return
	}
	s.finished = true
	s.conn.HoldInput(0)
	s.gauge().Add(-1)
	if s.session != nil {
		s.part()
	} else {
		s.dropExchange()
	}
	if s.busy != nil {
		for _, done := range s.busy.released {
			done()
		}
	}
	s.busy, s.parser = nil, xmlstream.Parser{}
}

// part leaves the session detached (XEP-0198 §5), or ends it.
func (s *stream) part() {
	if s.detaching {
		if lease, ok := s.session.Detach(); ok {
			if s.srv.hold(lease, s.conn.Origin()); s.busy == nil || s.busy.released == nil {
				s.srv.Router.Detached(s.session)
			}
			return
		}
	}
	s.srv.Presence.End(s.session, stanza.StreamError{})
}
