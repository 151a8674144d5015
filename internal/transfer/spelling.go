package transfer

import (
	"encoding/xml"
	"strconv"

	"xmppd/internal/stanza"
)

// An element is written with its namespace as the default one, which is what clients and other servers expect. Where
// that would multiply its size, the namespaces that repeat are shared: they get a prefix instead.

// appendTo writes the element where defaultNS is in scope.
func (el *element) appendTo(dst []byte, defaultNS string) []byte {
	return prefixes{nsXML: "xml:"}.appendElement(dst, el, defaultNS)
}

// prefixes are those in scope, by namespace. Each ends in its colon.
type prefixes map[string]string

func (p prefixes) appendElement(dst []byte, el *element, defaultNS string) []byte {
	own, prefix := el.Name.Space, ""
	if own != defaultNS {
		prefix = p[own]
	}
	dst = append(append(append(dst, '<'), prefix...), el.Name.Local...)
	if own != defaultNS && prefix == "" {
		defaultNS, dst = own, appendAttr(dst, "xmlns", own)
	}
	var added []string
	declare := func(ns string) {
		if p[ns] == "" {
			name := "ns" + strconv.Itoa(len(p))
			p[ns], added, dst = name+":", append(added, ns), appendAttr(dst, "xmlns:"+name, ns)
		}
	}
	for _, ns := range el.shares {
		declare(ns)
	}
	shared := len(added) // the rest are for its own attributes
	for _, a := range el.Attr {
		if isDeclaration(a.Name) {
			continue
		}
		if a.Name.Space != "" {
			declare(a.Name.Space)
		}
		dst = appendAttr(dst, p[a.Name.Space]+a.Name.Local, a.Value)
	}
	defer p.forget(added[:shared])
	p.forget(added[shared:])
	if len(el.children) == 0 {
		return append(dst, "/>"...)
	}
	dst = p.appendChildren(append(dst, '>'), el, defaultNS)
	return append(append(append(append(dst, "</"...), prefix...), el.Name.Local...), '>')
}

func (p prefixes) forget(namespaces []string) {
	for _, ns := range namespaces {
		delete(p, ns)
	}
}

// appendChildren joins adjacent texts, since how one is escaped depends on what stands before it.
func (p prefixes) appendChildren(dst []byte, el *element, defaultNS string) []byte {
	var text []byte
	for _, child := range el.children {
		if text = append(text, child.text...); child.Name.Local != "" {
			dst, text = p.appendElement(stanza.AppendEscaped(dst, string(text)), child, defaultNS), text[:0]
		}
	}
	return stanza.AppendEscaped(dst, string(text))
}

// appendAttr keeps an empty value, unlike stanza.AppendAttr.
func appendAttr(dst []byte, name, value string) []byte {
	return stanza.AppendQuoted(append(append(append(dst, ' '), name...), '='), value)
}

func isDeclaration(name xml.Name) bool {
	return name.Space == "xmlns" || name == xml.Name{Local: "xmlns"}
}

// maxRepeated is how much more than all the rest of a document its repeated declarations may take.
const maxRepeated = 1024

// share gives the namespaces that would be declared again and again a prefix on el, if they would otherwise outweigh
// the document. It goes by meaning alone, so that equal elements give equal bytes.
func (el *element) share() {
	c := census{uses: map[string]int{}}
	if c.visit(el, ""); c.repeatedBytes > c.otherBytes+maxRepeated {
		el.shares = c.repeated
	}
}

// census weighs a document as it would be written without sharing.
type census struct {
	uses                      map[string]int
	repeated                  []string
	repeatedBytes, otherBytes int
}

func (c *census) visit(el *element, parentNS string) {
	el.shares = nil
	c.otherBytes += len("</>") + len(el.Name.Local)
	if el.Name.Space != parentNS {
		c.declare(el.Name.Space)
	}
	for _, a := range el.Attr {
		if !isDeclaration(a.Name) {
			c.otherBytes += len(" =''") + len(a.Name.Local) + len(a.Value)
			c.declare(a.Name.Space)
		}
	}
	for _, child := range el.children {
		if c.otherBytes += len(child.text); child.Name.Local != "" {
			c.visit(child, el.Name.Space)
		}
	}
}

func (c *census) declare(ns string) {
	if ns == "" || ns == nsXML {
		return
	}
	size := len(" xmlns=''") + len(ns)
	c.uses[ns]++
	switch c.uses[ns] {
	case 1:
		c.otherBytes += size
		return
	case 2:
		c.repeated = append(c.repeated, ns)
	}
	c.repeatedBytes += size
}
