package stanza

import (
	"bytes"
	"time"
	"unicode/utf8"
)

// Namespaces of RFC 6120.
const (
	NSClient  = "jabber:client"
	NSStream  = "http://etherx.jabber.org/streams"
	NSStanzas = "urn:ietf:params:xml:ns:xmpp-stanzas"
	NSStreams = "urn:ietf:params:xml:ns:xmpp-streams"
)

// AppendAttr appends an attribute with its leading space. It leaves out one whose value is empty.
func AppendAttr(dst []byte, name, value string) []byte {
	if value == "" {
		return dst
	}
	return AppendQuoted(append(append(append(dst, ' '), name...), '='), value)
}

// AppendText appends an element that holds only text.
func AppendText(dst []byte, name, text string) []byte {
	dst = append(append(append(dst, '<'), name...), '>')
	dst = AppendEscaped(dst, text)
	return append(append(append(dst, "</"...), name...), '>')
}

// AppendRest finishes an element whose start tag is still open.
func AppendRest(dst []byte, name string, children []byte) []byte {
	if len(children) == 0 {
		return append(dst, "/>"...)
	}
	dst = append(append(dst, '>'), children...)
	return append(append(append(dst, "</"...), name...), '>')
}

// Head is what all stanzas have in common (RFC 6120 §8.1).
type Head struct {
	Name     string // "message", "presence" or "iq"
	Type, ID string
	From, To JID
}

// Append appends a whole stanza.
func (h Head) Append(dst, children []byte) []byte {
	dst = append(append(dst, '<'), h.Name...)
	dst = AppendAttr(dst, "type", h.Type)
	dst = AppendAttr(dst, "id", h.ID)
	dst = AppendAttr(dst, "from", h.From.text)
	dst = AppendAttr(dst, "to", h.To.text)
	return AppendRest(dst, h.Name, children)
}

// Reply is the head of the answer to h.
func (h Head) Reply(typ string) Head {
	return Head{Name: h.Name, Type: typ, ID: h.ID, From: h.To, To: h.From}
}

// ValidText reports whether s is UTF-8 made only of characters that XML allows (XML 1.0 §2.2).
func ValidText(s string) bool {
	for _, r := range s {
		if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF {
			return false
		}
	}
	return utf8.ValidString(s)
}

// AddChildren adds to the message that xml ends with, as this package has written it.
func AddChildren(xml, children []byte) []byte {
	if open, found := bytes.CutSuffix(xml, []byte("</message>")); found {
		return append(append(open, children...), "</message>"...)
	}
	if open, found := bytes.CutSuffix(xml, []byte("/>")); found {
		return AppendRest(open, "message", children)
	}
	return xml
}

// Delay says when a server first took a stanza (XEP-0203).
func Delay(from string, at time.Time) []byte {
	delay := AppendAttr([]byte("<delay xmlns='urn:xmpp:delay'"), "from", from)
	return append(AppendAttr(delay, "stamp", at.UTC().Format(time.RFC3339)), "/>"...)
}
