package xmlstream

import (
	"bytes"
	"iter"
)

// Element is a view of one element in a Tree. The zero Element means "not found", and all methods are safe on it.
// The bytes that its methods return are borrowed and must not be changed.
type Element struct {
	tree  *Tree
	index int32
}

func (e Element) node() *node {
	if e.tree.packed != nil {
		e.tree.unpack()
	}
	return &e.tree.nodes[e.index]
}

func (e Element) attributes() []attribute {
	if e.tree == nil {
		return nil
	}
	n := e.node()
	return e.tree.attrs[n.attrs.start:n.attrs.end]
}

// Exists reports whether e is an element at all.
func (e Element) Exists() bool { return e.tree != nil }

// Is reports whether e has this namespace and local name.
func (e Element) Is(ns, name string) bool {
	return e.tree != nil && string(e.Name()) == name && string(e.NS()) == ns
}

// Name is the local name.
func (e Element) Name() []byte {
	if e.tree == nil {
		return nil
	}
	return e.tree.local(e.node().name)
}

// NS is the element's namespace.
func (e Element) NS() []byte {
	if e.tree == nil {
		return nil
	}
	return e.tree.uri(e.node().ns)
}

// DefaultNS is the default namespace in scope at e.
func (e Element) DefaultNS() []byte {
	if e.tree == nil {
		return nil
	}
	return e.tree.uri(e.node().defaultNS)
}

// Attr is the decoded value of the attribute with this name as written, such as "to" or "xml:lang". It is nil only if
// there is none. It allocates only if the value needs decoding.
func (e Element) Attr(qname string) []byte {
	attrs := e.attributes()
	for i := range attrs {
		if a := &attrs[i]; string(e.tree.qualified(a.name)) == qname {
			value := e.tree.slice(a.value.start, a.value.end)
			if a.escaped {
				return appendDecoded(make([]byte, 0, len(value)), value, asValue)
			}
			return value
		}
	}
	return nil
}

// AttrString is a copy of Attr.
func (e Element) AttrString(qname string) string { return string(e.Attr(qname)) }

// First is the first child element.
func (e Element) First() Element {
	if e.tree == nil || e.node().after == e.index+1 {
		return Element{}
	}
	return Element{e.tree, e.index + 1}
}

// Next is the next sibling element.
func (e Element) Next() Element {
	if e.index == 0 {
		return Element{}
	}
	n := e.node()
	if n.after == e.tree.nodes[n.parent].after {
		return Element{}
	}
	return Element{e.tree, n.after}
}

// Children yields the child elements in order.
func (e Element) Children() iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for child := e.First(); child.Exists() && yield(child); {
			child = child.Next()
		}
	}
}

// Child is the first child with this namespace and local name.
func (e Element) Child(ns, name string) Element {
	child := e.First()
	for child.Exists() && !child.Is(ns, name) {
		child = child.Next()
	}
	return child
}

// Text is the decoded text that stands directly in e, without that of its children.
func (e Element) Text() string {
	if inner := e.Inner(); !bytes.ContainsAny(inner, "<&\r") {
		return string(inner)
	}
	var text []byte
	inner := e.node().inner
	for child := range e.Children() {
		n := child.node()
		text = appendDecoded(text, e.tree.slice(inner.start, n.name.start-1), asText)
		inner.start = n.end
	}
	return string(appendDecoded(text, e.tree.slice(inner.start, inner.end), asText))
}

// Raw is the whole element as it came. It may rely on namespaces declared outside it: see AppendStandalone.
func (e Element) Raw() []byte {
	if e.tree == nil {
		return nil
	}
	if e.index == 0 { // so measuring a clone does not unpack it
		return e.tree.slice(0, int32(e.tree.pos))
	}
	n := e.node()
	return e.tree.slice(n.name.start-1, n.end)
}

// Inner is what stands between the element's tags, as it came.
func (e Element) Inner() []byte {
	if e.tree == nil {
		return nil
	}
	n := e.node()
	return e.tree.slice(n.inner.start, n.inner.end)
}
