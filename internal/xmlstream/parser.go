// Package xmlstream parses an XML stream as it arrives, in pieces of any size.
//
// It checks all of XML 1.0 and namespace well-formedness and the restrictions of RFC 6120 §11, because payloads are
// forwarded as they came and one sender must never break another's stream. For the same reason it refuses two things
// that are well formed but stop widely used parsers: name characters that only XML's fifth edition allows, and
// namespace names that hold a character which those parsers use as a separator.
//
// A Parser belongs to a stream and holds nothing between stanzas. A Tree is scratch space, which all the streams of
// one goroutine can share. Neither is safe for concurrent use, and nothing here blocks.
package xmlstream

import "math"

// Limits bound one top-level element. A zero field sets no bound, which suits only XML that was checked before.
type Limits struct {
	Bytes      int
	Depth      int // the stanza itself is at depth 1
	Attributes int // on one element, namespace declarations included
}

func (l Limits) filled() Limits {
	fill := func(n int) int {
		if n <= 0 || n > math.MaxInt32 { // offsets are int32
			return math.MaxInt32
		}
		return n
	}
	return Limits{fill(l.Bytes), fill(l.Depth), fill(l.Attributes)}
}

// Event is what Next stopped for.
type Event int

// The events.
const (
	NeedMore    Event = iota // all of the input was consumed
	StreamOpen               // the stream header
	Stanza                   // any top-level element
	StreamClose              // the header's end tag
)

// Parser is one stream's state. The zero value awaits a stream header.
type Parser struct {
	header  *header // nil at the start, then the stream's, or one of the markers below
	partial *Tree   // the half-read element, which owns its bytes and keeps only the open elements' nodes
}

// Markers stand in for a header, which keeps a Parser at two words.
var (
	afterDeclaration = new(header)
	afterEmptyHeader = new(header) // <stream:stream/> still owes its StreamClose
	afterEnd         = new(header)
)

// Next parses in up to the next event and returns the bytes after it. It keeps no reference to t or in.
// An error is an *Error, and ends the stream.
func (p *Parser) Next(t *Tree, in []byte, lim Limits) (ev Event, rest []byte, err error) {
	ev, rest, failure := p.next(t, in, lim.filled())
	if failure != nil {
		*p = Parser{header: afterEnd}
		return NeedMore, nil, failure
	}
	return ev, rest, nil
}

// Reset forgets the stream, for a restart (RFC 6120 §4.3.3).
func (p *Parser) Reset() { *p = Parser{} }

// Held is the memory that a half-read element takes, in bytes.
func (p *Parser) Held() int {
	if p.partial == nil {
		return 0
	}
	return p.partial.size()
}

func (p *Parser) next(t *Tree, in []byte, lim Limits) (Event, []byte, *Error) {
	if p.header == afterEmptyHeader {
		p.header = afterEnd
		return StreamClose, in, nil
	}
	for {
		var whole bool
		var err *Error
		if p.partial != nil {
			whole, in, err = p.resume(t, in, lim)
		} else if in = skipSpace(in); len(in) > 0 {
			whole, in, err = p.begin(t, in, lim)
		}
		if !whole {
			return NeedMore, nil, err
		}
		switch t.found {
		case foundElement:
			return Stanza, in, nil
		case foundStreamEnd:
			p.header = afterEnd
			return StreamClose, in, nil
		case foundEmptyHeader:
			p.header = afterEmptyHeader
			return StreamOpen, in, nil
		case foundHeader:
			p.header, err = newHeader(t)
			return StreamOpen, in, err
		case foundDeclaration:
			p.header = afterDeclaration
		}
	}
}

// start readies t for whatever may come next on this stream.
func (p *Parser) start(t *Tree, doc []byte, lim Limits) {
	switch p.header {
	case nil:
		t.reset(doc, noHeader, allowDeclaration|wantHeader, lim)
	case afterDeclaration:
		t.reset(doc, noHeader, wantHeader, lim)
	default:
		t.reset(doc, p.header, allowStreamEnd, lim)
	}
}

// begin parses in place, and copies only if the element is cut short.
func (p *Parser) begin(t *Tree, in []byte, lim Limits) (whole bool, rest []byte, err *Error) {
	if p.header == afterEnd {
		return false, nil, malformed("there is data after the end of the stream")
	}
	p.start(t, in[:min(len(in), lim.Bytes)], lim)
	if whole, err = t.scan(); whole || err != nil {
		return whole, in[t.pos:], err
	}
	p.partial = new(Tree)
	p.start(p.partial, nil, lim)
	p.partial.mode |= checkOnly
	return p.resume(t, in, lim)
}

// resume checks each new byte once. When the element is whole it is parsed again, into t: a full tree can be
// many times the size of its XML, so a slow sender is not allowed to keep one.
func (p *Parser) resume(t *Tree, in []byte, lim Limits) (whole bool, rest []byte, err *Error) {
	half := p.partial
	half.limits = lim
	for len(in) > 0 {
		// Copy in steps, since most of a large read belongs to later stanzas.
		held := len(half.doc)
		step := max(0, min(len(in), max(held, 512), lim.Bytes-held))
		half.doc = append(half.doc, in[:step]...)
		if whole, err = half.scan(); err != nil {
			return false, nil, err
		}
		if whole {
			p.partial = nil
			p.start(t, half.doc, lim)
			whole, err = t.scan()
			return whole, in[half.pos-held:], err
		}
		in = in[step:]
	}
	return false, nil, nil
}
