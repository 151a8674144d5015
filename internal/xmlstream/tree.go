package xmlstream

import (
	"sync"
	"unsafe"
)

// Tree is reusable scratch space for one parsed element. The zero value is ready. Each use invalidates the Elements
// that the last one gave out. It holds only offsets, so the collector has nothing to scan.
type Tree struct {
	doc     []byte
	header  *header
	nodes   []node // in document order
	attrs   []attribute
	decls   []declaration
	decoded []byte     // the namespace names that were written with references
	buckets []int32    // by prefix hash: 1 + the newest declaration in scope
	used    uint32     // a bit for each of the header's bindings that the element relies on
	packed  *sync.Once // set in a clone that has only doc until it is read

	scanner
}

type span struct{ start, end int32 }

// A qname is a qualified name. It has no prefix if local is start.
type qname struct{ start, local, end int32 }

type node struct {
	name          qname // the element starts one byte earlier
	inner         span
	end           int32
	parent        int32 // -1 for the root
	after         int32 // the first node that is not a descendant
	attrs, decls  span  // indexes into the Tree's lists
	ns, defaultNS namespace
}

type attribute struct {
	name    qname
	value   span      // without the quotes
	ns      namespace // noNamespace unless it has a prefix and is not a declaration
	escaped bool      // the value needs decoding
}

func (t *Tree) reset(doc []byte, h *header, m mode, lim Limits) {
	if len(t.decls) > 0 {
		clear(t.buckets)
	}
	t.doc, t.header, t.used = doc, h, 0
	t.nodes, t.attrs, t.decls, t.decoded = t.nodes[:0], t.attrs[:0], t.decls[:0], t.decoded[:0]
	t.scanner = scanner{limits: lim, mode: m, open: -1}
}

// Root is the element that was just parsed, or the stream header after StreamOpen. It borrows t and the input.
func (t *Tree) Root() Element {
	if t.found == foundNothing || len(t.nodes) == 0 {
		return Element{}
	}
	return Element{t, 0}
}

// Parse parses a document of exactly one element, such as a WebSocket message or stored XML, as if defaultNS were
// declared around it. The result borrows t and doc. An error is an *Error.
func (t *Tree) Parse(doc []byte, defaultNS string, lim Limits) (Element, error) {
	lim = lim.filled()
	h := documentHeader(defaultNS)
	for m := allowDeclaration; ; m = 0 { // RFC 7395 §3.3.3 lets each message have an XML declaration
		doc = skipSpace(doc)
		t.reset(doc[:min(len(doc), lim.Bytes)], h, m, lim)
		whole, err := t.scan()
		if err != nil {
			return Element{}, err
		}
		if !whole {
			return Element{}, malformed("the element is incomplete")
		}
		doc = doc[t.pos:]
		if t.found == foundElement {
			break
		}
	}
	if len(skipSpace(doc)) > 0 {
		return Element{}, malformed("there is data after the element")
	}
	return t.Root(), nil
}

func (t *Tree) size() int {
	return int(unsafe.Sizeof(*t)) + cap(t.doc) + cap(t.decoded) + 4*cap(t.buckets) +
		cap(t.nodes)*int(unsafe.Sizeof(node{})) + cap(t.attrs)*int(unsafe.Sizeof(attribute{})) +
		cap(t.decls)*int(unsafe.Sizeof(declaration{}))
}

// slice has no spare capacity, so that a caller's append cannot overwrite the input.
func (t *Tree) slice(start, end int32) []byte { return t.doc[start:end:end] }

func (t *Tree) qualified(n qname) []byte { return t.slice(n.start, n.end) }

func (t *Tree) local(n qname) []byte { return t.slice(n.local, n.end) }

func (t *Tree) prefix(n qname) []byte { return t.slice(n.start, max(n.start, n.local-1)) }
