package c2s

import (
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsFraming    = "urn:ietf:params:xml:ns:xmpp-framing"
	closingTag   = "</stream:stream>"
	closingFrame = `<close xmlns="` + nsFraming + `" />` // Strophe.js compares it as text
	maxLang      = 64
)

// negotiation is what a stream needs only until it has a session.
type negotiation struct {
	started   time.Time
	domain    string
	from      string            // the bare JID that the header claims, if any
	account   *account.Snapshot // once authenticated
	exchange  *auth.Exchange
	inline    *inline // of a SASL2 exchange
	failures  int
	unbound   int         // those of them that were over channel binding
	opened    bool        // our header has been sent since the last restart
	discard   bool        // the rest of the input was sent in the clear
	abandoned atomic.Bool // the client has gone, so workers can skip what it asked for
}

func (s *stream) gauge() *metrics.Gauge {
	switch m := s.srv.Router.Metrics; {
	case s.setup == nil:
		return &m.Bound
	case s.setup.account != nil:
		return &m.Authenticated
	default:
		return &m.Negotiating
	}
}

type header struct {
	from, to string
	legacy   bool // the client's has no version, so ours has none (RFC 6120 §4.7.5)
}

func (h header) append(dst []byte, framed bool) []byte {
	if framed {
		dst = append(dst, "<open xmlns='"+nsFraming+"'"...)
	} else {
		dst = append(dst, "<?xml version='1.0'?><stream:stream xmlns='"+stanza.NSClient+"' xmlns:stream='"+stanza.NSStream+"'"...)
	}
	dst = stanza.AppendAttr(stanza.AppendAttr(stanza.AppendAttr(dst, "id", rand.Text()), "from", h.from), "to", h.to)
	if !h.legacy {
		dst = append(dst, " version='1.0'"...)
	}
	if dst = append(dst, " xml:lang='en'"...); framed {
		dst = append(dst, '/')
	}
	return append(dst, '>')
}

func (s *stream) sendHeader(h header) {
	if h.from = s.setup.domain; h.from == "" {
		h.from = s.srv.Router.Domains[0]
	}
	s.setup.opened = true
	s.write(string(h.append(make([]byte, 0, 256), s.conn.WebSocket())))
}

// restart expects a new stream header (RFC 6120 §4.3.3).
func (s *stream) restart() {
	s.setup.opened = false
	s.parser.Reset()
}

func (s *stream) open(el xmlstream.Element) { // RFC 6120 §4.7
	h, refusal := s.readHeader(el)
	s.sendHeader(h)
	if refusal.Condition != "" {
		s.close(refusal)
	} else if !h.legacy {
		s.sendFeatures()
	}
}

func (s *stream) readHeader(el xmlstream.Element) (h header, refusal stanza.StreamError) {
	refuse := func(condition, text string) (header, stanza.StreamError) {
		return h, stanza.StreamError{Condition: condition, Text: text}
	}
	ns, name := stanza.NSStream, "stream"
	if s.conn.WebSocket() {
		ns, name = nsFraming, "open"
	}
	content := string(el.DefaultNS())
	switch {
	case string(el.NS()) != ns: // RFC 6120 §4.8.1, RFC 7395 §3.3.2
		return refuse("invalid-namespace", "The stream's namespace must be "+ns)
	case string(el.Name()) != name:
		return refuse("bad-format", "A stream must begin with <"+name+">")
	case content != stanza.NSClient && content != ns && content != "": // §4.8.2
		return refuse("invalid-namespace", "This port serves only "+stanza.NSClient)
	case el.Attr("to") == nil:
		return refuse("improper-addressing", "The stream header needs a 'to'")
	}

	n := s.setup
	to, err := stanza.ParseJID(el.AttrString("to"))
	if err != nil || !s.srv.Router.Serves(to.String()) {
		return refuse("host-unknown", "This server does not serve that domain")
	}
	if n.account != nil && to.String() != n.domain {
		return refuse("not-authorized", "You authenticated for another domain")
	}
	n.domain = to.String()
	if from := el.Attr("from"); len(from) > 0 {
		if jid, err := stanza.ParseJID(string(from)); err == nil {
			if h.to = jid.Bare().String(); jid.Domain() != n.domain {
				return refuse("invalid-from", "The stream's 'from' is of another domain than its 'to'")
			}
		}
	}

	major, _, _ := strings.Cut(el.AttrString("version"), ".")
	if v, err := strconv.Atoi(major); err != nil || v < 1 {
		if h.legacy = el.Attr("version") == nil; !s.srv.AllowLegacyAuth {
			return refuse("unsupported-version", "This server needs version 1.0, unless it runs with --allow-legacy-auth")
		}
	}
	if lang := el.Attr("xml:lang"); len(lang) > 0 && len(lang) <= maxLang {
		s.lang = unique.Make(string(lang))
	}
	n.from = h.to
	return h, refusal
}
