package xmlstream

import (
	"bytes"
	"math/bits"
)

// Plain reports whether a root element's Inner keeps its meaning inside new, unprefixed tags. It does not if the root
// has a prefix and a default namespace other than its own.
func (e Element) Plain() bool {
	if e.tree == nil {
		return false
	}
	n := e.node()
	return n.ns == n.defaultNS || bytes.Equal(e.NS(), e.DefaultNS())
}

// AppendAttrs appends a root element's attributes as they came, each after a space. It leaves out those named in skip
// and a default namespace, and declares the stream header's prefixes that the stanza uses (RFC 6120 §4.8.5). So a new
// start tag with these attributes, Inner and an end tag make the same stanza in any stream of its namespace.
func (e Element) AppendAttrs(dst []byte, skip ...string) []byte {
	if e.tree == nil {
		return dst
	}
	t, attrs := e.tree, e.attributes()
next:
	for i := range attrs {
		a := &attrs[i]
		name := t.qualified(a.name)
		if string(name) == "xmlns" {
			continue
		}
		for _, unwanted := range skip {
			if string(name) == unwanted {
				continue next
			}
		}
		dst = append(append(dst, ' '), t.slice(a.name.start, a.value.end+1)...)
	}
	return e.appendBorrowed(dst)
}

// AppendPrefixes is AppendAttrs for only the declarations of prefixes, which is all that the children rely on.
func (e Element) AppendPrefixes(dst []byte) []byte {
	if e.tree == nil {
		return dst
	}
	for own := e.node().decls; own.start < own.end; own.start++ {
		if e.tree.decls[own.start].prefix != (span{}) {
			dst = e.tree.appendDeclaration(dst, namespace(own.start))
		}
	}
	return e.appendBorrowed(dst)
}

// appendBorrowed declares the stream header's prefixes that a root element uses.
func (e Element) appendBorrowed(dst []byte) []byte {
	for used := e.tree.used; used != 0 && e.index == 0; used &= used - 1 {
		dst = e.tree.appendDeclaration(dst, ^namespace(bits.TrailingZeros32(used)))
	}
	return dst
}

// AppendAround appends the element's own tags around other children, which are thus in the scope of its declarations.
func (e Element) AppendAround(dst, children []byte) []byte {
	if e.tree == nil {
		return dst
	}
	t, n := e.tree, e.node()
	dst = append(dst, bytes.TrimSuffix(t.slice(n.name.start-1, n.inner.start-1), []byte("/"))...)
	dst = append(append(dst, '>'), children...)
	return append(append(append(dst, "</"...), t.qualified(n.name)...), '>')
}

// AppendStandalone appends the element with every namespace that it inherits and uses declared on it, so that it means
// the same anywhere. That can take it past the Limits that it was parsed under. Siblings each repeat what they
// inherit, so whoever calls it for many of them must bound the sum.
func (e Element) AppendStandalone(dst []byte) []byte {
	if e.tree == nil {
		return dst
	}
	t, top := e.tree, e.node()
	dst = append(dst, t.slice(top.name.start-1, top.name.end)...)
	declared := map[namespace]bool{noNamespace: true, xmlNamespace: true}
	need := func(ns namespace) {
		if int32(ns) < top.decls.start && !declared[ns] {
			declared[ns] = true
			dst = t.appendDeclaration(dst, ns)
		}
	}
	for i := e.index; i < top.after; i++ {
		n := &t.nodes[i]
		need(n.ns)
		for _, a := range t.attrs[n.attrs.start:n.attrs.end] {
			need(a.ns)
		}
	}
	return append(dst, t.slice(top.name.end, top.end)...)
}

func (t *Tree) appendDeclaration(dst []byte, ns namespace) []byte {
	dst = append(dst, ' ')
	if ns < 0 {
		return append(dst, t.header.bindings[^ns].raw...)
	}
	raw := t.decls[ns].raw
	return append(dst, t.slice(raw.start, raw.end)...)
}
