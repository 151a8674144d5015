package xmlstream

import (
	"bytes"
	"slices"
)

// Past manyNodes, growing by a quarter at a time would cost more than the parsing.
const manyNodes = 1024

// growNodes makes room for all the elements that the rest of the input can hold.
func (t *Tree) growNodes() {
	rest := t.doc[t.pos:]
	t.nodes = slices.Grow(t.nodes, min(bytes.Count(rest, []byte("<")), len(rest)/len("<a/>")))
}

func (t *Tree) scanElementName() *Error {
	name, err := t.scanName()
	if err != nil {
		return err
	}
	if t.depth >= t.limits.Depth {
		return overLimit("depth", "elements are nested more than %d deep", t.limits.Depth)
	}
	if n := len(t.nodes); n == cap(t.nodes) && n >= manyNodes && t.mode&checkOnly == 0 {
		t.growNodes()
	}
	t.nodes = append(t.nodes, node{})
	n := &t.nodes[len(t.nodes)-1]
	n.name, n.parent, n.attrs.start = name, t.open, int32(len(t.attrs))
	t.open = int32(len(t.nodes) - 1)
	t.depth++
	t.state = inTag
	return nil
}

// scanTag reads what follows a start tag's name or one of its attributes.
func (t *Tree) scanTag() *Error {
	if !t.skip(space) {
		return nil
	}
	switch t.doc[t.pos] {
	case '>':
		t.pos++
		if t.mode&wantHeader != 0 {
			return t.endHeader(foundHeader)
		}
		return t.endStartTag()
	case '/':
		t.pos++
		t.state = afterSlash
		return nil
	}
	if classes[t.doc[t.pos-1]]&space == 0 {
		return malformed("a start tag has a character where a space or its end belongs")
	}
	t.beginName(inAttributeName)
	return t.scanAttributeName()
}

func (t *Tree) scanAttributeName() *Error {
	name, err := t.scanName()
	if err != nil {
		return err
	}
	if len(t.attrs[t.nodes[t.open].attrs.start:]) >= t.limits.Attributes {
		return overLimit("attributes", "an element has more than %d attributes", t.limits.Attributes)
	}
	t.attrs = append(t.attrs, attribute{name: name, ns: noNamespace})
	t.state = beforeEquals
	return t.scanEquals()
}

func (t *Tree) scanEquals() *Error {
	if !t.skip(space) {
		return nil
	}
	if t.doc[t.pos] != '=' {
		return malformed("an attribute has no value")
	}
	t.pos++
	t.state = beforeValue
	return t.scanQuote()
}

func (t *Tree) scanQuote() *Error {
	if !t.skip(space) {
		return nil
	}
	if t.quote = t.doc[t.pos]; t.quote != '\'' && t.quote != '"' {
		return malformed("an attribute's value is not in quotes")
	}
	t.pos++
	t.attrs[len(t.attrs)-1].value.start = int32(t.pos)
	t.state = inValue
	return t.scanValue()
}

func (t *Tree) scanValue() *Error {
	a := &t.attrs[len(t.attrs)-1]
	for t.skip(plainValue) {
		switch t.doc[t.pos] {
		case t.quote:
			a.value.end = int32(t.pos)
			t.pos++
			t.state = inTag
			return nil
		case '<':
			return malformed("< is not allowed in an attribute's value")
		case '&':
			a.escaped = true
			t.beginReference()
			return nil
		case '\t', '\n', '\r':
			a.escaped = true
		}
		if err := t.skipChar(); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tree) scanEmptyEnd() *Error {
	if t.doc[t.pos] != '>' {
		return malformed("/ in a start tag is not followed by >")
	}
	t.pos++
	if t.mode&wantHeader != 0 {
		return t.endHeader(foundEmptyHeader)
	}
	if err := t.endStartTag(); err != nil {
		return err
	}
	t.closeElement()
	return nil
}

func (t *Tree) endStartTag() *Error {
	n := &t.nodes[t.open]
	n.attrs.end = int32(len(t.attrs))
	n.inner = span{int32(t.pos), int32(t.pos)}
	t.state = inText
	err := t.bindNamespaces(n)
	if attrs := t.attrs[n.attrs.start:]; err == nil && len(attrs) > 1 && t.repeats(attrs) {
		err = malformed("an attribute is repeated")
	}
	if t.mode&checkOnly != 0 {
		t.attrs = t.attrs[:0]
	}
	return err
}

func (t *Tree) endHeader(kind found) *Error {
	if err := t.endStartTag(); err != nil {
		return err
	}
	t.closeElement()
	t.found = kind
	return nil
}

func (t *Tree) scanEndName() *Error {
	name, err := t.scanName()
	if err != nil {
		return err
	}
	want := t.header.name
	if t.open >= 0 {
		n := &t.nodes[t.open]
		n.inner.end = name.start - int32(len("</"))
		want = t.qualified(n.name)
	}
	if !bytes.Equal(t.qualified(name), want) {
		return malformed("an end tag does not match its start tag")
	}
	t.state = inEndTag
	return t.scanEndTag()
}

func (t *Tree) scanEndTag() *Error {
	if !t.skip(space) {
		return nil
	}
	if t.doc[t.pos] != '>' {
		return malformed("an end tag has more than a name")
	}
	t.pos++
	if t.open < 0 {
		t.found = foundStreamEnd
	} else {
		t.closeElement()
	}
	return nil
}

func (t *Tree) closeElement() {
	n := &t.nodes[t.open]
	n.end, n.after = int32(t.pos), int32(len(t.nodes))
	t.unbind(n.decls)
	if t.mode&checkOnly != 0 {
		t.nodes, t.decls = t.nodes[:t.open], t.decls[:n.decls.start]
	}
	t.depth--
	t.state = inText
	if t.open = n.parent; t.open < 0 {
		t.found = foundElement
	}
}
