package c2s

import (
	"xmppd/internal/framing"
	"xmppd/internal/xmlstream"
)

// scout goes ahead through the input that waits, to take each <a/> out of turn (XEP-0198 §4). Otherwise a stream that
// waits for its answers to be acknowledged would wait for ever, and one that is slowed would fill up with output.
type scout struct {
	parser xmlstream.Parser
	taken  int  // acknowledgements that the stream has yet to come to
	ended  bool // it has come to the end of the stream, or to what will end it
}

func (b *backlog) endInSight() bool { return b != nil && b.scout != nil && b.scout.ended }

func (s *stream) startScout() {
	s.busy.scout = &scout{parser: s.parser} // between elements, a parser has nothing that a copy could spoil
	for _, chunk := range s.busy.input {
		s.scoutOut(chunk)
	}
}

func (s *stream) scoutOut(data []byte) {
	sc, tree := s.busy.scout, framing.Trees.Get().(*xmlstream.Tree)
	defer framing.Trees.Put(tree)
	if s.conn.WebSocket() {
		if el, err := tree.Parse(data, "", s.parserLimits()); err == nil && !sc.ended {
			sc.ended = el.Is(framing.NSFrames, "close") || !s.takeAck(el)
		}
		return
	}
	for len(data) > 0 && !sc.ended {
		event, rest, err := sc.parser.Next(tree, data, s.parserLimits())
		data, sc.ended = rest, err != nil || event == xmlstream.StreamClose || event == xmlstream.Stanza && !s.takeAck(tree.Root())
	}
}

// takeAck reports false for a faulty <a/>, which is left for its turn.
func (s *stream) takeAck(el xmlstream.Element) bool {
	if !el.Is(nsSM, "a") {
		return true
	}
	if h, ok := readCount(el); !ok || s.session.Acknowledge(h) != nil {
		return false
	}
	s.busy.scout.taken++
	return true
}

// takenAlready is called as an <a/> has its turn.
func (s *stream) takenAlready() bool {
	if b := s.busy; b != nil && b.scout != nil && b.scout.taken > 0 {
		b.scout.taken--
		return true
	}
	return false
}
