package c2s

import (
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/session"
)

// maxSetupOutput bounds the answers that wait for a client that has no session, and so no output limit.
const maxSetupOutput = 4 << 10

// write queues an element ahead of the session's output.
func (s *stream) write(element string) {
	if s.disconnected {
		return
	}
	b := s.backlog()
	b.output, b.outBytes = append(b.output, element), b.outBytes+len(element)
	s.conn.RequestFlush(true)
}

// answer queues an element that is not a stanza, behind all that the client has been sent.
func (s *stream) answer(element string) {
	if s.session == nil {
		s.write(element)
	} else {
		s.session.Send(&session.Stanza{Kind: session.Nonza, XML: element})
	}
}

// Flush implements transport.Handler. Encoding and framing happen only here, so that presence can be replaced until then.
func (s *stream) Flush(out *transport.Output) {
	s.effort = 0 // its turn is over
	if b := s.busy; b != nil {
		appendElements(out, b.output)
		b.output, b.outBytes = nil, 0
	}
	if s.session != nil && !s.detaching && (s.busy == nil || !s.busy.unbound) {
		s.flushSession(out)
	}
	if b := s.busy; b != nil {
		if b.last != nil {
			appendElements(out, append(s.lastCount(), b.last...))
		}
		if b.last = nil; b.slowed && !s.closing { // it may have been waiting for this
			s.conn.Post(s.catchUp)
		}
	}
	s.tidy()
}

func (s *stream) flushSession(out *transport.Output) {
	var room [64]*session.Stanza
	to, standalone := s.session.JID().Bare().String(), s.conn.WebSocket()
	for {
		taken, more := s.session.Take(s, room[:0], 32<<10)
		for _, st := range taken {
			out.Buf = st.AppendTo(out.Buf, to, standalone)
			if st.Sent != 0 && s.conn.Now().Unix() > int64(st.Sent)+1 { // it has waited, as for a resumption (XEP-0198 §4)
				out.Buf = stanza.AddChildren(out.Buf, stanza.Delay(s.session.JID().Domain(), time.Unix(int64(st.Sent), 0)))
			}
			out.EndElement()
			out.Witnessed = out.Witnessed || st.Ticket != nil
			if st.Kind == session.Request || st.Kind == session.Message {
				s.asked(st)
			}
		}
		if !more {
			return
		}
		if out.Full() {
			s.conn.RequestFlush(true)
			return
		}
	}
}

// Written implements transport.Witness.
func (s *stream) Written() {
	if s.session != nil {
		s.session.Written(s)
	}
}

func appendElements(out *transport.Output, elements []string) {
	for _, element := range elements {
		out.Buf = append(out.Buf, element...)
		out.EndElement()
	}
}

// tidy lets go of an empty backlog.
func (s *stream) tidy() {
	if b := s.busy; b != nil && !b.unbound && b.tally == nil && len(b.input)+len(b.output)+len(b.last)+len(b.released) == 0 {
		s.busy = nil
	}
}
