package xmlstream

import (
	"bytes"
	"hash/maphash"
	"math"
)

const (
	xmlNS   = "http://www.w3.org/XML/1998/namespace"
	xmlnsNS = "http://www.w3.org/2000/xmlns/"

	// Prefixes are found by hash, so that thousands of declarations in scope do not slow every name.
	bucketCount = 256
)

var seed = maphash.MakeSeed()

// A namespace is the index of a Tree's declaration, or the complement of the index of a header's binding.
type namespace int32

const (
	outerDefault namespace = ^0
	xmlNamespace namespace = ^1
	noNamespace  namespace = math.MinInt32
)

// A declaration is an xmlns attribute within the element.
type declaration struct {
	raw, prefix, uri    span
	prefixHash, uriHash uint32 // only with a prefix
	shadowed            int32  // what its bucket held before
	escaped             bool   // uri is a span of Tree.decoded
}

func (t *Tree) uri(ns namespace) []byte {
	if ns < 0 {
		return t.header.bindings[^ns].uri
	}
	d := &t.decls[ns]
	if d.escaped {
		return t.decoded[d.uri.start:d.uri.end:d.uri.end]
	}
	return t.slice(d.uri.start, d.uri.end)
}

func hash(b []byte) uint32 { return uint32(maphash.Bytes(seed, b)) }

func (t *Tree) isDeclaration(name qname) bool {
	if name.local == name.start {
		return string(t.qualified(name)) == "xmlns"
	}
	return string(t.prefix(name)) == "xmlns"
}

// bindNamespaces brings a start tag's declarations into scope and resolves its names.
func (t *Tree) bindNamespaces(n *node) (err *Error) {
	n.defaultNS = outerDefault
	if n.parent >= 0 {
		n.defaultNS = t.nodes[n.parent].defaultNS
	}
	attrs, prefixed := t.attrs[n.attrs.start:], false
	n.decls.start = int32(len(t.decls))
	for i := range attrs {
		if a := &attrs[i]; t.isDeclaration(a.name) {
			if err = t.declare(n, a); err != nil {
				return err
			}
		} else if a.name.local != a.name.start {
			prefixed = true
		}
	}
	n.decls.end = int32(len(t.decls))

	n.ns = n.defaultNS
	if n.name.local != n.name.start {
		if n.ns, err = t.resolve(n.name); err != nil {
			return err
		}
	}
	if prefixed {
		return t.resolveAttributes(attrs)
	}
	return nil
}

func (t *Tree) declare(n *node, a *attribute) *Error {
	ns := namespace(len(t.decls))
	t.decls = append(t.decls, declaration{raw: span{a.name.start, a.value.end + 1}, uri: a.value, escaped: a.escaped})
	d := &t.decls[ns]
	if a.escaped {
		d.uri.start = int32(len(t.decoded))
		t.decoded = appendDecoded(t.decoded, t.slice(a.value.start, a.value.end), asValue)
		d.uri.end = int32(len(t.decoded))
	}
	var prefix []byte
	if a.name.local != a.name.start {
		prefix, d.prefix = t.local(a.name), span{a.name.local, a.name.end}
	}
	uri := t.uri(ns)
	var seen class
	for _, c := range uri {
		seen |= classes[c]
	}
	switch { // Namespaces in XML §3
	case seen&separator != 0:
		return malformed("a namespace name is not a URI")
	case string(prefix) == "xmlns", string(uri) == xmlnsNS, (string(prefix) == "xml") != (string(uri) == xmlNS):
		return malformed("a reserved prefix or namespace is declared")
	case prefix == nil:
		n.defaultNS = ns
		return nil
	case len(uri) == 0:
		return malformed("a prefix is declared with an empty namespace")
	}
	if t.buckets == nil {
		t.buckets = make([]int32, bucketCount)
	}
	d.prefixHash, d.uriHash = hash(prefix), hash(uri)
	bucket := &t.buckets[d.prefixHash%bucketCount]
	d.shadowed, *bucket = *bucket, int32(ns)+1
	return nil
}

func (t *Tree) unbind(decls span) {
	for i := decls.end - 1; i >= decls.start; i-- {
		if d := &t.decls[i]; d.prefix != (span{}) {
			t.buckets[d.prefixHash%bucketCount] = d.shadowed
		}
	}
}

func (t *Tree) resolve(name qname) (namespace, *Error) {
	prefix := t.prefix(name)
	if string(prefix) == "xml" {
		return xmlNamespace, nil
	}
	if t.buckets != nil {
		h := hash(prefix)
		for i := t.buckets[h%bucketCount]; i > 0; i = t.decls[i-1].shadowed {
			if d := &t.decls[i-1]; d.prefixHash == h && bytes.Equal(t.slice(d.prefix.start, d.prefix.end), prefix) {
				return namespace(i - 1), nil
			}
		}
	}
	for i := range t.header.bindings {
		if bytes.Equal(t.header.bindings[i].prefix, prefix) {
			t.used |= 1 << i
			return ^namespace(i), nil
		}
	}
	if t.mode&wantHeader != 0 && name == t.nodes[0].name {
		return 0, &Error{Condition: "bad-namespace-prefix", Text: "the stream header's prefix is not declared"}
	}
	return 0, malformed("a prefix is not declared") // RFC 6120 §4.9.3.13
}

func (t *Tree) resolveAttributes(attrs []attribute) (err *Error) {
	for i := range attrs {
		a := &attrs[i]
		if a.name.local == a.name.start || t.isDeclaration(a.name) {
			continue
		}
		if a.ns, err = t.resolve(a.name); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tree) uriHash(ns namespace) uint32 {
	if ns < 0 {
		return t.header.bindings[^ns].uriHash
	}
	return t.decls[ns].uriHash
}
