package c2s

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	chunkOverhead = 32
	// This much input is held for any stream, so that those who exhaust the budget do not stop others logging in.
	inputAllowance = 1024
)

var trees = sync.Pool{New: func() any { return new(xmlstream.Tree) }}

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
	s.probed = false
	if l := s.srv.Router.Limits.Get(); !s.bytes.allow(s.conn.Now(), len(data), l.ByteRate, l.ByteBurst) {
		s.exceed("byte-rate", "You may send %d bytes a second", l.ByteRate)
		return
	}
	if !s.suspended {
		data = s.consume(data)
	}
	if len(data) > 0 && !s.closing {
		b := s.backlog()
		if n := len(b.input) - 1; n >= 0 && !s.conn.WebSocket() {
			b.input[n] = append(b.input[n], data...)
		} else {
			b.input, b.inputBytes = append(b.input, bytes.Clone(data)), b.inputBytes+chunkOverhead
		}
		b.inputBytes += len(data)
	}
	s.account()
}

// catchUp handles the input that waited while the stream was suspended.
func (s *stream) catchUp() {
	for b := s.busy; b != nil && len(b.input) > 0 && !s.suspended && !s.closing; {
		chunk := b.input[0]
		rest := s.consume(chunk)
		if len(b.input) == 0 { // discarded for STARTTLS
			break
		}
		b.inputBytes -= len(chunk) - len(rest)
		if b.input[0] = rest; len(rest) == 0 {
			b.input[0] = nil
			b.input, b.inputBytes = b.input[1:], b.inputBytes-chunkOverhead
		}
	}
	s.account()
	s.tidy()
}

// account holds waiting and half-read input to the stream's limit and to the global budget.
func (s *stream) account() {
	r, waiting := s.srv.Router, 0
	if s.busy != nil {
		waiting = s.busy.inputBytes
	}
	switch held := waiting + s.parser.Held(); {
	case s.closing || held == int(s.held):
	case waiting > r.Limits.Get().InputBytes:
		s.exceed("input-bytes", "At most %d bytes may wait to be handled", r.Limits.Get().InputBytes)
	case held < int(s.held) || held <= inputAllowance:
		r.Budget.Force(held - int(s.held))
		s.held = int32(held)
	case r.Budget.Claim(held-int(s.held), s.setup == nil || s.setup.account != nil):
		s.held = int32(held)
	default:
		r.Metrics.Limited.Inc("buffer-bytes")
		s.close(stanza.StreamError{Condition: "resource-constraint", Reason: "buffer-bytes", Text: "The server is short of memory"})
	}
}

// consume handles input until it is used up or the stream is suspended, and returns the rest.
func (s *stream) consume(data []byte) (rest []byte) {
	tree := trees.Get().(*xmlstream.Tree)
	defer trees.Put(tree)
	if s.conn.WebSocket() {
		s.frame(tree, data)
		return nil
	}
	for !s.suspended && !s.closing {
		var event xmlstream.Event
		var err error
		switch event, data, err = s.parser.Next(tree, data, s.parserLimits()); {
		case err != nil:
			s.reject(err)
		case event == xmlstream.NeedMore:
			return nil
		case event == xmlstream.StreamOpen:
			s.open(tree.Root())
		case event == xmlstream.StreamClose:
			s.close(cleanClose)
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

var cleanClose = stanza.StreamError{Reason: "closed"}

// frame handles one WebSocket message, which is one whole element (RFC 7395 §3.3.3).
func (s *stream) frame(tree *xmlstream.Tree, data []byte) {
	if len(bytes.TrimSpace(data)) == 0 {
		return
	}
	switch el, err := tree.Parse(data, "", s.parserLimits()); {
	case err != nil:
		s.reject(err)
	case el.Is(nsFraming, "close"):
		s.close(cleanClose)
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
	return xmlstream.Limits{Bytes: l.StanzaBytes, Depth: l.Depth, Attributes: l.Attributes}
}

func (s *stream) reject(err error) {
	why := stanza.StreamError{Condition: "not-well-formed"}
	if bad, ok := errors.AsType[*xmlstream.Error](err); ok {
		why.Condition, why.Text, why.Reason = bad.Condition, bad.Text, bad.Limit
		if why.Reason == "bytes" {
			why.Reason = "stanza-bytes"
		}
	}
	if why.Reason != "" {
		s.srv.Router.Metrics.Limited.Inc(why.Reason)
	}
	s.close(why)
}
