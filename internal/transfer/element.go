package transfer

import (
	"encoding/xml"
	"fmt"
	"iter"
	"slices"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsPIE         = "urn:xmpp:pie:0"
	nsOldPIE      = "http://www.xmpp.org/extensions/xep-0227.html#ns"
	nsSCRAM       = nsPIE + "#scram"
	nsArchive     = nsPIE + "#mam"
	nsExtras      = "xmppd:pie:0" // what XEP-0227 has no form for
	nsInclude     = "http://www.w3.org/2001/XInclude"
	nsXML         = "http://www.w3.org/XML/1998/namespace"
	nsSchema      = "http://www.w3.org/2001/XMLSchema-instance"
	nsRoster      = "jabber:iq:roster"
	nsPrivacy     = "jabber:iq:privacy"
	nsPrivate     = "jabber:iq:private"
	nsBlocking    = "urn:xmpp:blocking"
	nsVCard       = "vcard-temp"
	nsDelay       = "urn:xmpp:delay"
	nsMAM         = account.NSArchive
	nsOldMAM      = "urn:xmpp:mam:tmp"
	nsForward     = "urn:xmpp:forward:0"
	nsStanzaID    = "urn:xmpp:sid:0"
	nsPubSub      = "http://jabber.org/protocol/pubsub"
	nsPubSubOwner = nsPubSub + "#owner"
)

// element is XML with its namespaces resolved, so that it can be written out in any context. Text has no name.
type element struct {
	xml.StartElement
	children []*element
	text     string
	line     int
	shares   []string // the namespaces that it gives a prefix, for itself and all within it
}

// newElement takes attributes as pairs of name and value, and leaves out the empty ones.
func newElement(ns, name string, attrs ...string) *element {
	el := &element{StartElement: xml.StartElement{Name: xml.Name{Space: ns, Local: name}}}
	for pair := range slices.Chunk(attrs, 2) {
		if pair[1] != "" {
			el.setAttr(pair[0], pair[1])
		}
	}
	return el
}

func (el *element) is(ns, name string) bool { return el.Name.Space == ns && el.Name.Local == name }

func (el *element) attr(name string) string {
	value, _ := el.attrIn("", name)
	return value
}

func (el *element) attrIn(ns, name string) (value string, found bool) {
	for _, a := range el.Attr {
		if a.Name == (xml.Name{Space: ns, Local: name}) {
			return a.Value, true
		}
	}
	return "", false
}

func (el *element) setAttr(name, value string) {
	attr := xml.Attr{Name: xml.Name{Local: name}, Value: value}
	if i := slices.IndexFunc(el.Attr, func(a xml.Attr) bool { return a.Name == attr.Name }); i >= 0 {
		el.Attr[i] = attr
	} else {
		el.Attr = append(el.Attr, attr)
	}
}

// add appends child and returns it.
func (el *element) add(child *element) *element {
	el.children = append(el.children, child)
	return child
}

// elements yields the children that are not text.
func (el *element) elements() iter.Seq[*element] {
	return func(yield func(*element) bool) {
		for _, child := range el.children {
			if child.Name.Local != "" && !yield(child) {
				return
			}
		}
	}
}

func (el *element) child(ns, name string) *element {
	for child := range el.elements() {
		if child.is(ns, name) {
			return child
		}
	}
	return nil
}

// content is the element's own text; that of nil is empty.
func (el *element) content() string {
	if el == nil {
		return ""
	}
	var text strings.Builder
	for _, child := range el.children {
		text.WriteString(child.text)
	}
	return text.String()
}

// isStanza allows for Prosody, which declares no namespace on a stanza and so leaves it in that of the file.
func (el *element) isStanza() bool {
	return slices.Contains([]string{stanza.NSClient, "jabber:server", nsPIE, nsOldPIE, ""}, el.Name.Space)
}

// toClientNamespace moves a stanza into jabber:client.
func (el *element) toClientNamespace() {
	ns := el.Name.Space
	el.Name.Space = stanza.NSClient
	for child := range el.elements() {
		if child.Name.Space == ns {
			child.toClientNamespace()
		}
	}
}

// stored is the element as the store keeps it. Clients get these bytes as they are, so they pass the same parser as
// a client's own stanzas, which is stricter than encoding/xml.
func (el *element) stored(defaultNS string) ([]byte, error) {
	context := defaultNS
	if context == "" {
		context = "\x00" // no element's namespace, so even an empty one is declared
	}
	el.share()
	data := el.appendTo(nil, context)
	if len(data) > maxEntryBytes {
		return nil, tooLargeElement(el)
	}
	var tree xmlstream.Tree
	if _, err := tree.Parse(data, stanza.NSClient, xmlstream.Limits{Bytes: maxEntryBytes, Depth: maxDepth, Attributes: 1024}); err != nil {
		return nil, fmt.Errorf("<%s> is not XML that a client can be sent: %w", el.Name.Local, err)
	}
	return data, nil
}
