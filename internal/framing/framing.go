// Package framing is what every kind of XML stream has in common (RFC 6120 §4): its header, its top-level elements and
// its end. A framed stream is one over WebSocket (RFC 7395 §3.3).
package framing

import (
	"cmp"
	"errors"
	"sync"

	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// NSFrames is the namespace of a framed stream's <open/> and <close/>.
const NSFrames = "urn:ietf:params:xml:ns:xmpp-framing"

// Trees is scratch space for parsers.
var Trees = sync.Pool{New: func() any { return new(xmlstream.Tree) }}

// The ends that any stream can come to.
var (
	Clean      = stanza.StreamError{Reason: "closed"}
	ErrNoRoom  = stanza.StreamError{Condition: "resource-constraint", Reason: "buffer-bytes", Text: "The server is short of memory"}
	ErrTooLate = stanza.StreamError{Condition: "connection-timeout", Reason: "login-timeout", Text: "You took too long to log in"}
	ErrDead    = stanza.StreamError{Condition: "connection-timeout", Reason: "dead-peer", Text: "You did not answer a probe"}
	ErrPrefix  = stanza.StreamError{Condition: "bad-namespace-prefix", Text: "A stanza must not have a prefix"}     // §4.8.5
	ErrUnknown = stanza.StreamError{Condition: "unsupported-stanza-type", Text: "That element has no meaning here"} // §4.9.3.24
)

// Header is the server's stream header (§4.7).
type Header struct {
	NS           string // of the stanzas
	ID, From, To string
	Legacy       bool // the peer's has no version, so ours has none (§4.7.5)
}

// Append appends the header.
func (h Header) Append(dst []byte, framed bool) []byte {
	if framed {
		dst = append(dst, "<open xmlns='"+NSFrames+"'"...)
	} else {
		dst = append(stanza.AppendAttr(append(dst, "<?xml version='1.0'?><stream:stream"...), "xmlns", h.NS), " xmlns:stream='"+stanza.NSStream+"'"...)
	}
	dst = stanza.AppendAttr(stanza.AppendAttr(stanza.AppendAttr(dst, "id", h.ID), "from", h.From), "to", h.To)
	if !h.Legacy {
		dst = append(dst, " version='1.0'"...)
	}
	if dst = append(dst, " xml:lang='en'"...); framed {
		dst = append(dst, '/')
	}
	return append(dst, '>')
}

// Addressee checks a peer's header, whose stanzas must be in content. It returns the domain that the header names, if
// that is one that serves accepts, or else why the stream must end.
func Addressee(header xmlstream.Element, content string, framed bool, serves func(domain string) bool) (domain string, refusal stanza.StreamError) {
	refuse := func(condition, text string) (string, stanza.StreamError) {
		return "", stanza.StreamError{Condition: condition, Text: text}
	}
	ns, name := stanza.NSStream, "stream"
	if framed {
		ns, name = NSFrames, "open"
	}
	switch declared := string(header.DefaultNS()); {
	case string(header.NS()) != ns: // §4.8.1, RFC 7395 §3.3.2
		return refuse("invalid-namespace", "The stream's namespace must be "+ns)
	case string(header.Name()) != name:
		return refuse("bad-format", "A stream must begin with <"+name+">")
	case declared != content && declared != ns && declared != "": // §4.8.2
		return refuse("invalid-namespace", "This port serves only "+content)
	case header.Attr("to") == nil:
		return refuse("improper-addressing", "The stream header needs a 'to'")
	}
	to, err := stanza.ParseJID(header.AttrString("to"))
	if err != nil || !serves(to.String()) {
		return refuse("host-unknown", "This server does not serve that domain")
	}
	return to.String(), refusal
}

// Lang is the language that a peer's header gives its stanzas (§4.7.4), or "". Each may repeat it, so it is short.
func Lang(header xmlstream.Element) string {
	const maxLang = 64
	if lang := header.Attr("xml:lang"); len(lang) <= maxLang {
		return string(lang)
	}
	return ""
}

// IsStanza reports whether a top-level element has the name of one (§8).
func IsStanza(el xmlstream.Element) bool {
	name := el.Name()
	return string(name) == "presence" || string(name) == "message" || string(name) == "iq"
}

// Rejection is why a stream ends whose parser has failed. If that was for a limit, it is counted.
func Rejection(err error, m *metrics.Set) stanza.StreamError {
	why := stanza.StreamError{Condition: "not-well-formed"}
	if bad, ok := errors.AsType[*xmlstream.Error](err); ok {
		why.Condition, why.Text, why.Reason = bad.Condition, bad.Text, bad.Limit
		if why.Reason == "bytes" {
			why.Reason = "stanza-bytes"
		}
	}
	if why.Reason != "" {
		m.Limited.Inc(why.Reason)
	}
	return why
}

// End returns the elements that end a stream (§4.4, §4.9.1.1), among them an error unless why has no condition, and
// the name of that end in metrics.
func End(why stanza.StreamError, framed bool) (elements []string, reason string) {
	if why.Condition != "" {
		elements = append(elements, string(why.Append(nil)))
	}
	closing := "</stream:stream>"
	if framed {
		closing = `<close xmlns="` + NSFrames + `" />` // Strophe.js compares it as text
	}
	return append(elements, closing), cmp.Or(why.Reason, why.Condition)
}
