package xmlstream

import "bytes"

// A scanner is where a scan stands. Each state consumes what it can and leaves pos at the first byte that it has not
// accepted, so a scan can stop anywhere and no byte is read more than a few times.
type scanner struct {
	limits Limits
	pos    int
	mark   int   // where the current name or reference began
	colon  int   // just past the current name's colon, or mark
	open   int32 // the innermost open node, or -1
	depth  int
	state  state
	outer  state // to return to after a reference
	quote  byte
	mode   mode
	found  found
}

type state uint8

const (
	inText state = iota
	afterLess
	inElementName
	inTag
	inAttributeName
	beforeEquals
	beforeValue
	inValue
	afterSlash
	inEndName
	inEndTag
	inReference
	inCDATA
	inDeclaration
)

type mode uint8

const (
	allowDeclaration mode = 1 << iota
	allowStreamEnd
	wantHeader // stop after the first start tag
	checkOnly  // drop each node once it is closed
)

type found uint8

const (
	foundNothing found = iota
	foundElement
	foundDeclaration
	foundHeader
	foundEmptyHeader
	foundStreamEnd
)

// scan goes on until something top-level is whole or t.doc runs out.
func (t *Tree) scan() (whole bool, err *Error) {
	for err == nil && t.found == foundNothing && t.pos < len(t.doc) {
		switch t.state {
		case inText:
			err = t.scanText()
		case afterLess:
			err = t.scanMarkup()
		case inElementName:
			err = t.scanElementName()
		case inTag:
			err = t.scanTag()
		case inAttributeName:
			err = t.scanAttributeName()
		case beforeEquals:
			err = t.scanEquals()
		case beforeValue:
			err = t.scanQuote()
		case inValue:
			err = t.scanValue()
		case afterSlash:
			err = t.scanEmptyEnd()
		case inEndName:
			err = t.scanEndName()
		case inEndTag:
			err = t.scanEndTag()
		case inReference:
			err = t.scanReference()
		case inCDATA:
			err = t.scanCDATA()
		case inDeclaration:
			err = t.scanDeclaration()
		}
	}
	switch {
	case err != nil && err != errCutShort:
		return false, err
	case t.found != foundNothing:
		return true, nil
	case len(t.doc) >= t.limits.Bytes:
		return false, overLimit("bytes", "an element is larger than %d bytes", t.limits.Bytes)
	}
	return false, nil
}

func (t *Tree) scanText() *Error {
	if t.open < 0 && t.doc[t.pos] != '<' {
		return t.strayText()
	}
	for t.skip(plainText) {
		switch t.doc[t.pos] {
		case '<':
			t.pos++
			t.state = afterLess
			return nil
		case '&':
			t.beginReference()
			return nil
		case '>':
			if t.afterBrackets() {
				return malformed("]]> is not allowed in text")
			}
		}
		if err := t.skipChar(); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tree) strayText() *Error {
	switch c := t.doc[t.pos]; {
	case t.mode&allowStreamEnd != 0:
		return &Error{Condition: "bad-format", Text: "there is text between stanzas"}
	case c == 0, c >= 0xFE: // how UTF-16 and UTF-32 begin
		return notUTF8()
	}
	return malformed("there is text before the first element")
}

func (t *Tree) afterBrackets() bool { return t.doc[t.pos-1] == ']' && t.doc[t.pos-2] == ']' }

func (t *Tree) scanCDATA() *Error {
	for t.skip(plainText) {
		if t.doc[t.pos] == '>' && t.afterBrackets() {
			t.pos++
			t.state = inText
			return nil
		}
		if err := t.skipChar(); err != nil {
			return err
		}
	}
	return nil
}

const cdataStart, cdataEnd = "<![CDATA[", "]]>"

// scanMarkup decides what a < begins.
func (t *Tree) scanMarkup() *Error {
	switch c := t.doc[t.pos]; {
	case c == '/':
		if t.open < 0 && t.mode&allowStreamEnd == 0 {
			return malformed("an end tag has no start tag")
		}
		t.pos++
		t.beginName(inEndName)
	case c == '!':
		return t.scanBang()
	case c == '?':
		if t.pos != 1 || t.mode&allowDeclaration == 0 {
			return restricted("processing instructions")
		}
		t.state = inDeclaration
	case c == 0 && t.mode&wantHeader != 0: // UTF-16 without a byte-order mark
		return notUTF8()
	default:
		t.beginName(inElementName)
	}
	return nil
}

func (t *Tree) scanBang() *Error {
	ahead := t.doc[t.pos-1 : min(len(t.doc), t.pos-1+len(cdataStart))]
	switch {
	case string(ahead) == cdataStart:
		if t.open < 0 {
			return t.strayText()
		}
		t.pos += len(cdataStart) - 1
		t.state = inCDATA
		return nil
	case bytes.HasPrefix([]byte(cdataStart), ahead):
		return errCutShort
	case ahead[2] == '-':
		return restricted("comments")
	case ahead[2] == '[':
		return malformed("<![ does not begin a CDATA section")
	}
	return restricted("document type declarations")
}
