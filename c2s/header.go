package c2s

import (
	"cmp"
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/framing"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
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

func (s *stream) sendHeader(h framing.Header) {
	h.NS, h.ID, h.From = stanza.NSClient, rand.Text(), cmp.Or(s.setup.domain, s.srv.Router.Domains[0])
	s.setup.opened = true
	s.write(string(h.Append(make([]byte, 0, 256), s.conn.WebSocket())))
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
	} else if !h.Legacy {
		s.sendFeatures()
	}
}

func (s *stream) readHeader(el xmlstream.Element) (h framing.Header, refusal stanza.StreamError) {
	refuse := func(condition, text string) (framing.Header, stanza.StreamError) {
		return h, stanza.StreamError{Condition: condition, Text: text}
	}
	n := s.setup
	to, refusal := framing.Addressee(el, stanza.NSClient, s.conn.WebSocket(), s.srv.Router.Serves)
	if refusal.Condition != "" {
		return h, refusal
	}
	if n.account != nil && to != n.domain {
		return refuse("not-authorized", "You authenticated for another domain")
	}
	n.domain = to
	if from := el.Attr("from"); len(from) > 0 {
		if jid, err := stanza.ParseJID(string(from)); err == nil {
			if h.To = jid.Bare().String(); jid.Domain() != n.domain {
				return refuse("invalid-from", "The stream's 'from' is of another domain than its 'to'")
			}
		}
	}

	major, _, _ := strings.Cut(el.AttrString("version"), ".")
	if v, err := strconv.Atoi(major); err != nil || v < 1 {
		if h.Legacy = el.Attr("version") == nil; !s.srv.AllowLegacyAuth {
			return refuse("unsupported-version", "This server needs version 1.0, unless it runs with --allow-legacy-auth")
		}
	}
	if lang := framing.Lang(el); lang != "" {
		s.lang = unique.Make(lang)
	}
	n.from = h.To
	return h, refusal
}
