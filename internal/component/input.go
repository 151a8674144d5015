package component

import (
	"cmp"
	"errors"
	"fmt"

	"xmppd/internal/framing"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Read implements transport.Handler.
func (s *stream) Read(data []byte) {
	if s.probed = false; len(s.unparsed) == 0 {
		data = s.consume(data)
	}
	if !s.closing {
		s.unparsed = append(s.unparsed, data...)
		s.regulate()
	}
}

// regulate charges the input that is kept to the budget, and leaves any more in the socket.
func (s *stream) regulate() {
	if s.closing || s.disconnected {
		return
	}
	if s.conn.Pause(s.waits()); !s.conn.HoldInput(s.parser.Held() + len(s.unparsed) + s.laneBytes) {
		s.srv.router.Metrics.Limited.Inc(framing.ErrNoRoom.Reason)
		s.close(framing.ErrNoRoom)
	}
}

// consume handles input until it is used up or the stream has to wait, and returns the rest.
func (s *stream) consume(data []byte) (rest []byte) {
	tree := framing.Trees.Get().(*xmlstream.Tree)
	defer framing.Trees.Put(tree)
	for !s.closing && !s.waits() {
		event, rest, err := s.parser.Next(tree, data, s.parserLimits())
		switch data = rest; {
		case err != nil:
			s.close(framing.Rejection(err, s.srv.router.Metrics))
		case event == xmlstream.NeedMore:
			return nil
		case event == xmlstream.StreamOpen:
			s.open(tree.Root())
		case event == xmlstream.StreamClose:
			s.inTurn(func() { s.close(framing.Clean) })
		default:
			s.element(tree.Root())
		}
	}
	return data
}

// parserLimits let a component quote and wrap whatever a client may send, or that client could get it closed.
func (s *stream) parserLimits() xmlstream.Limits {
	l := s.srv.router.Limits.Get()
	if s.domain == nil {
		return xmlstream.Limits{Bytes: l.StanzaBytesBeforeLogin, Depth: l.Depth, Attributes: l.Attributes}
	}
	return xmlstream.Limits{Bytes: s.conn.MaxElement(), Depth: 2 * l.Depth, Attributes: 2 * l.Attributes}
}

func (s *stream) element(el xmlstream.Element) {
	switch space := string(el.NS()); {
	case el.Is(stanza.NSStream, "error"):
		s.close(stanza.StreamError{Reason: "client-error"})
	case s.domain == nil:
		s.handshake(el)
	case !framing.IsStanza(el):
		s.close(framing.ErrUnknown)
	case space != ns && space != stanza.NSClient: // which some libraries write
		s.close(stanza.StreamError{Condition: "invalid-namespace", Text: "A stanza's namespace must be " + ns})
	case !el.Plain():
		s.close(framing.ErrPrefix)
	default:
		s.stanza(el)
	}
}

func (s *stream) stanza(el xmlstream.Element) {
	// A copy in jabber:client, so that all that follows reads it as it does a client's (RFC 6120 §4.8.3).
	r, name, in := s.srv.router, string(el.Name()), &router.Inbound{Lang: s.lang}
	own, err := router.Parse(stanza.AppendRest(el.AppendAttrs([]byte("<"+name)), name, el.Inner()))
	if err != nil {
		s.close(framing.Rejection(err, r.Metrics))
		return
	}
	err = in.Read(own)
	badFrom := in.SentFor(s.name)
	if why, forged := errors.AsType[stanza.StreamError](badFrom); forged {
		s.close(why)
		return
	}
	if r.Count(in); in.Kind() == session.Request {
		s.domain.asked(question(in.From, in.To, in.ID), s.id)
	}
	switch err = cmp.Or(badFrom, err, s.check(in)); {
	case err != nil:
		r.Refuse(in, err)
	case in.Name == "iq" && r.Serves(in.To.String()): // so that a ping's answer says that all before it is done
		s.inTurn(func() { s.enter(in) })
	default:
		s.enter(in)
	}
}

// check refuses a stanza where a client's stream would be closed, since one stream speaks for many.
func (s *stream) check(in *router.Inbound) error {
	r := s.srv.router
	limit, size := r.Limits.Get().OfStanza(in.Name)
	switch {
	case in.To.IsZero(): // XEP-0114 §3
		return stanza.ErrBadRequest.Because("A component's stanza needs a 'to'")
	case len(in.Element.Raw()) > size:
		r.Metrics.Limited.Inc(limit)
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("This kind of stanza may have at most %d bytes", size))
	}
	return r.CheckID(in)
}
