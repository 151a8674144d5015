package c2s

import (
	"bytes"
	"fmt"

	"xmppd/internal/framing"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const chunkOverhead = 32

// exceed closes a stream that has passed a limit (RFC 6120 §4.9.3.14, §13.12).
func (s *stream) exceed(limit, format string, value int) {
	s.srv.Router.Metrics.Limited.Inc(limit)
	s.close(stanza.StreamError{Condition: "policy-violation", Reason: limit, Text: fmt.Sprintf(format, value)})
}

// TooLarge implements transport.Refuser.
func (s *stream) TooLarge() {
	s.close(stanza.StreamError{Condition: "policy-violation", Reason: "stanza-bytes", Text: "The stanza is too large"})
}

// Read implements transport.Handler.
func (s *stream) Read(data []byte) {
	if s.closing {
		return
	}
	s.probe = notProbed
	if !s.suspended && !s.inputWaits() {
		data = s.consume(data)
	}
	if len(data) > 0 && !s.closing {
		b := s.backlog()
		if n := len(b.input) - 1; n >= 0 && !s.conn.WebSocket() {
			b.input[n] = append(b.input[n], data...)
		} else {
			b.input, b.inputBytes = append(b.input, bytes.Clone(data)), b.inputBytes+chunkOverhead
		}
		if b.inputBytes += len(data); b.scout != nil {
			s.scoutOut(data)
		}
	}
	s.catchUp()
}

func (s *stream) inputWaits() bool { return s.busy != nil && len(s.busy.input) > 0 }

// catchUp handles as much as it may of the input that waits.
func (s *stream) catchUp() {
	for s.handleWaiting(); s.inputWaits() && !s.closing && s.unblock(); {
		s.handleWaiting()
	}
	s.regulate()
	s.tidy()
}

func (s *stream) handleWaiting() {
	for b := s.busy; s.inputWaits() && !s.suspended && !s.closing; {
		chunk := b.input[0]
		rest := s.consume(chunk)
		if len(b.input) == 0 { // discarded for STARTTLS
			break
		}
		b.inputBytes -= len(chunk) - len(rest)
		if b.input[0] = rest; len(rest) > 0 {
			return
		}
		b.input[0] = nil
		b.input, b.inputBytes = b.input[1:], b.inputBytes-chunkOverhead
	}
	if b := s.busy; b != nil && len(b.input) == 0 {
		b.input, b.scout, b.slowed, b.filled = nil, nil, false, false
	}
}

// consume handles input until it is used up or the stream has to wait, and returns the rest. It stops only between
// elements.
func (s *stream) consume(data []byte) (rest []byte) {
	tree := framing.Trees.Get().(*xmlstream.Tree)
	defer framing.Trees.Put(tree)
	if s.conn.WebSocket() {
		if s.slow() {
			return data
		}
		s.spend(len(data))
		s.frame(tree, data)
		return nil
	}
	for !s.suspended && !s.closing && (len(data) == 0 || s.parser.Held() > 0 || !s.slow()) {
		event, rest, err := s.parser.Next(tree, data, s.parserLimits())
		s.spend(len(data) - len(rest))
		switch data = rest; {
		case err != nil:
			s.close(framing.Rejection(err, s.srv.Router.Metrics))
		case event == xmlstream.NeedMore:
			return nil
		case event == xmlstream.StreamOpen:
			s.open(tree.Root())
		case event == xmlstream.StreamClose:
			s.sayGoodbye()
		default:
			s.element(tree.Root())
		}
		if n := s.setup; n != nil && n.discard { // RFC 6120 §5.4.3.3
			n.discard, s.busy.input, s.busy.inputBytes = false, nil, 0
			return nil
		}
	}
	return data
}

// frame handles one WebSocket message, which is one whole element (RFC 7395 §3.3.3). That must name its namespace,
// but Tsung's stanzas do not, and they can only mean one.
func (s *stream) frame(tree *xmlstream.Tree, data []byte) {
	if len(bytes.TrimSpace(data)) == 0 {
		return
	}
	switch el, err := tree.Parse(data, stanza.NSClient, s.parserLimits()); {
	case err != nil:
		s.close(framing.Rejection(err, s.srv.Router.Metrics))
	case el.Is(framing.NSFrames, "close"):
		s.sayGoodbye()
	case s.setup != nil && !s.setup.opened:
		s.open(el)
	default:
		s.element(el)
	}
}

func (s *stream) parserLimits() xmlstream.Limits {
	l := s.srv.Router.Limits.Get()
	if s.setup != nil && s.setup.account == nil {
		return xmlstream.Limits{Bytes: l.StanzaBytesBeforeLogin, Depth: l.Depth, Attributes: l.Attributes}
	}
	return xmlstream.Limits{Bytes: s.conn.MaxElement(), Depth: l.Depth, Attributes: l.Attributes}
}
