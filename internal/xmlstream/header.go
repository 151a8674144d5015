package xmlstream

import (
	"bytes"
	"encoding/xml"
	"regexp"
	"slices"
)

const (
	clientNS = "jabber:client"
	streamNS = "http://etherx.jabber.org/streams"

	// A header's declarations last as long as its stream and are copied into stanzas, so they are kept small.
	maxHeaderPrefixes = 16
	maxHeaderBytes    = 1024

	maxDeclarationBytes = 256
)

// A header is what stanzas inherit from the stream header. It never changes, so it can be shared.
type header struct {
	name     []byte
	bindings []binding // outerDefault, xmlNamespace, then the declared prefixes
}

type binding struct {
	prefix, uri []byte
	raw         []byte // the attribute that declares it
	uriHash     uint32
}

var (
	xmlBinding     = newBinding("xml", xmlNS)
	noHeader       = bareHeader("")
	clientDocument = bareHeader(clientNS)
	usualHeader    = &header{
		name:     []byte("stream:stream"),
		bindings: []binding{newBinding("", clientNS), xmlBinding, newBinding("stream", streamNS)},
	}
)

func newBinding(prefix, uri string) binding {
	raw := bytes.NewBufferString("xmlns")
	if prefix != "" {
		raw.WriteString(":" + prefix)
	}
	raw.WriteString("='")
	_ = xml.EscapeText(raw, []byte(uri)) // a Buffer does not fail
	raw.WriteString("'")
	return binding{prefix: []byte(prefix), uri: slices.Clip([]byte(uri)), raw: raw.Bytes(), uriHash: hash([]byte(uri))}
}

func bareHeader(defaultNS string) *header {
	return &header{bindings: []binding{newBinding("", defaultNS), xmlBinding}}
}

func documentHeader(defaultNS string) *header {
	switch defaultNS {
	case "":
		return noHeader
	case clientNS:
		return clientDocument
	}
	return bareHeader(defaultNS)
}

// newHeader keeps what later stanzas need of the stream header that t holds.
func newHeader(t *Tree) (*header, *Error) {
	root := &t.nodes[0]
	name, defaultNS := t.qualified(root.name), t.uri(root.defaultNS)
	size := len(name)
	prefixes := make([]namespace, 0, maxHeaderPrefixes)
	for i, d := range t.decls {
		size += int(d.raw.end - d.raw.start)
		if prefix := t.slice(d.prefix.start, d.prefix.end); len(prefix) > 0 && string(prefix) != "xml" {
			prefixes = append(prefixes, namespace(i))
		}
	}
	switch {
	case len(prefixes) > maxHeaderPrefixes:
		return nil, overLimit("attributes", "the stream header declares more than %d prefixes", maxHeaderPrefixes)
	case size > maxHeaderBytes:
		return nil, overLimit("bytes", "the stream header's namespace declarations exceed %d bytes", maxHeaderBytes)
	case len(prefixes) == 1 && bytes.Equal(name, usualHeader.name) &&
		string(t.uri(root.ns)) == streamNS && string(defaultNS) == clientNS:
		return usualHeader, nil
	}
	h := &header{name: bytes.Clone(name), bindings: make([]binding, 0, 2+len(prefixes))}
	h.bindings = append(h.bindings, t.binding(root.defaultNS), xmlBinding)
	for _, ns := range prefixes {
		h.bindings = append(h.bindings, t.binding(ns))
	}
	return h, nil
}

// binding copies a declaration out of the input.
func (t *Tree) binding(ns namespace) binding {
	if ns < 0 {
		return t.header.bindings[^ns]
	}
	d := &t.decls[ns]
	return binding{
		prefix: bytes.Clone(t.slice(d.prefix.start, d.prefix.end)), uri: slices.Clip(bytes.Clone(t.uri(ns))),
		raw: bytes.Clone(t.slice(d.raw.start, d.raw.end)), uriHash: d.uriHash,
	}
}

// xmlDeclaration is production 23 of XML 1.0. Its groups are the encoding, in either kind of quotes.
var xmlDeclaration = regexp.MustCompile(`^<\?xml\s+version\s*=\s*(?:'1\.\d+'|"1\.\d+")` +
	`(?:\s+encoding\s*=\s*(?:'([A-Za-z][\w.-]*)'|"([A-Za-z][\w.-]*)"))?` +
	`(?:\s+standalone\s*=\s*(?:'(?:yes|no)'|"(?:yes|no)"))?\s*\?>$`)

func (t *Tree) scanDeclaration() *Error {
	const start = "<?xml"
	for t.pos < len(t.doc) {
		c := t.doc[t.pos]
		switch {
		case t.pos < len(start) && c != start[t.pos], t.pos == len(start) && classes[c]&nameChar != 0:
			return restricted("processing instructions")
		case t.pos >= maxDeclarationBytes:
			return overLimit("bytes", "the XML declaration is longer than %d bytes", maxDeclarationBytes)
		}
		if err := t.skipChar(); err != nil {
			return err
		}
		if c == '>' {
			return t.endDeclaration()
		}
	}
	return nil
}

func (t *Tree) endDeclaration() *Error {
	switch text := t.doc[:t.pos]; string(text) {
	case `<?xml version='1.0'?>`, `<?xml version="1.0"?>`: // nearly every login sends one of these twice
	default:
		groups := xmlDeclaration.FindSubmatch(text)
		if groups == nil {
			return malformed("the XML declaration is malformed")
		}
		for _, encoding := range groups[1:] {
			if encoding != nil && !bytes.EqualFold(encoding, []byte("UTF-8")) {
				return notUTF8()
			}
		}
	}
	t.found = foundDeclaration
	return nil
}
