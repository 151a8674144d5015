package component

import (
	"crypto/rand"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"xmppd/internal/auth"
	"xmppd/internal/framing"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// warnEvery keeps a component that retries without pause out of the log.
const warnEvery = time.Second

func (s *stream) sendHeader() {
	s.streamID = rand.Text()
	s.write(string(framing.Header{NS: ns, ID: s.streamID, From: s.name, Legacy: true}.Append(nil, false)))
}

func (s *stream) open(header xmlstream.Element) { // XEP-0114 §3
	var refusal stanza.StreamError
	s.name, refusal = framing.Addressee(header, ns, false, func(domain string) bool { return s.srv.secret(domain) != "" })
	s.lang = framing.Lang(header)
	if s.sendHeader(); refusal.Condition != "" {
		s.refuse(header.AttrString("to"), refusal)
	}
}

func (s *stream) handshake(el xmlstream.Element) {
	if !el.Is(ns, "handshake") {
		s.refuse(s.name, stanza.StreamError{Condition: "not-authorized", Text: "Send the handshake first"})
		return
	}
	secret := s.srv.secret(s.name)
	digest := sha1.Sum([]byte(s.streamID + secret))
	right := subtle.ConstantTimeCompare([]byte(hex.EncodeToString(digest[:])), []byte(strings.ToLower(strings.TrimSpace(el.Text())))) == 1
	if !s.srv.auth.Admit(auth.Channel{Addr: s.conn.Addr(), Exempt: s.conn.Exempt()}, right && secret != "") {
		s.refuse(s.name, stanza.StreamError{Condition: "not-authorized", Text: "The secret is wrong, or too many wrong ones have come from your address"})
		return
	}
	if refusal := s.srv.join(s, secret); refusal.Condition != "" {
		s.refuse(s.name, refusal)
		return
	}
	s.conn.LoggedIn()
	s.conn.AllowEchoes()
	s.conn.SetTimer(s.srv.router.Limits.Get().ProbeAfter)
	s.write("<handshake/>")
	s.srv.router.Log.Info("component connected", "domain", s.name, "address", s.conn.Addr().String())
}

func (s *stream) refuse(claimed string, why stanza.StreamError) {
	s.srv.warnings.Do(func() {
		s.srv.router.Log.Warn("component refused", "domain", fmt.Sprintf("%.255s", claimed), "address", s.conn.Addr().String(), "why", why.Text)
	})
	s.close(why)
}
