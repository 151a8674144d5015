package c2s

import (
	"xmppd/internal/auth"
	"xmppd/internal/stanza"
)

const (
	nsTLS     = "urn:ietf:params:xml:ns:xmpp-tls"
	nsSASL    = "urn:ietf:params:xml:ns:xmpp-sasl"
	nsBind    = "urn:ietf:params:xml:ns:xmpp-bind"
	nsSession = "urn:ietf:params:xml:ns:xmpp-session"
	nsSASL2   = "urn:xmpp:sasl:2"
	nsBind2   = "urn:xmpp:bind:0"
	nsFAST    = "urn:xmpp:fast:0"
	nsSM      = "urn:xmpp:sm:3"
	nsCSI     = "urn:xmpp:csi:0"
	nsAuth    = "jabber:iq:auth"
)

const needsTLS = "Use TLS, unless the server runs with --allow-plaintext"

// mayLogIn reports whether the connection is private enough for credentials.
func (s *stream) mayLogIn() bool { return s.conn.Encrypted() || s.srv.AllowPlaintext }

func (s *stream) offersTLS() bool {
	return !s.conn.Secure() && !s.conn.WebSocket() && s.setup != nil && s.setup.account == nil // RFC 7395 §3.9
}

func (s *stream) channel() auth.Channel {
	c := auth.Channel{Addr: s.conn.Addr(), Exempt: s.conn.Exempt()}
	if s.conn.Secure() && !s.conn.Forwarded() {
		if state, leaf, ok := s.conn.TLS(); ok {
			c.TLS, c.Leaf = &state, leaf
		}
	}
	return c
}

func (s *stream) sendFeatures() { // RFC 6120 §4.3.2
	var room [1536]byte
	b := append(room[:0], "<stream:features xmlns:stream='"+stanza.NSStream+"'>"...)
	authenticated := s.setup == nil || s.setup.account != nil
	switch {
	case authenticated:
		if s.session == nil {
			b = append(b, "<bind xmlns='"+nsBind+"'/><session xmlns='"+nsSession+"'><optional/></session>"...)
		}
		if _, enabled := s.handledCount(); !enabled { // by Bind 2; a client that is offered it again takes it again
			b = append(b, "<sm xmlns='"+nsSM+"'/>"...)
		}
		b = append(b, "<csi xmlns='"+nsCSI+"'/>"...)
	case s.offersTLS() && s.mayLogIn():
		b = s.appendLogin(append(b, "<starttls xmlns='"+nsTLS+"'/>"...))
	case s.offersTLS():
		b = append(b, "<starttls xmlns='"+nsTLS+"'><required/></starttls>"...)
	case s.mayLogIn():
		b = s.appendLogin(b)
	}
	if s.mayLogIn() {
		b = s.srv.Router.Handlers.AppendStreamFeatures(b, authenticated)
	}
	s.write(string(append(b, "</stream:features>"...)))
}

func (s *stream) appendLogin(b []byte) []byte {
	a, channel := s.srv.Auth, s.channel()
	mechanisms := a.Mechanisms(s.setup.domain, channel)
	b = append(appendMechanisms(append(b, "<mechanisms xmlns='"+nsSASL+"'>"...), mechanisms), "</mechanisms>"...)

	b = appendMechanisms(append(b, "<authentication xmlns='"+nsSASL2+"'>"...), mechanisms) // XEP-0388 §2.1
	b = append(b, "<inline><sm xmlns='"+nsSM+"'/><bind xmlns='"+nsBind2+"'><inline><feature var='"+nsSM+"'/><feature var='"+nsCSI+"'/>"...)
	for _, feature := range s.srv.Router.Handlers.BindFeatures() {
		b = append(stanza.AppendAttr(append(b, "<feature"...), "var", feature.NS), "/>"...)
	}
	b = appendMechanisms(append(b, "</inline></bind><fast xmlns='"+nsFAST+"'>"...), a.FastMechanisms(channel))
	b = append(b, "</fast></inline></authentication>"...)

	if bindings := a.Bindings(channel); len(bindings) > 0 { // XEP-0440
		b = append(b, "<sasl-channel-binding xmlns='urn:xmpp:sasl-cb:0'>"...)
		for _, binding := range bindings {
			b = append(stanza.AppendAttr(append(b, "<channel-binding"...), "type", binding), "/>"...)
		}
		b = append(b, "</sasl-channel-binding>"...)
	}
	if s.srv.AllowLegacyAuth {
		b = append(b, "<auth xmlns='http://jabber.org/features/iq-auth'/>"...)
	}
	return b
}

func appendMechanisms(b []byte, mechanisms []string) []byte {
	for _, name := range mechanisms {
		b = append(append(append(b, "<mechanism>"...), name...), "</mechanism>"...)
	}
	return b
}

// ServerName implements transport.Named (RFC 6120 §5.4.3.1).
func (s *stream) ServerName() string { return s.setup.domain }

func (s *stream) startTLS() { // RFC 6120 §5.4.2
	if !s.offersTLS() {
		s.answer("<failure xmlns='" + nsTLS + "'/>")
		s.close(stanza.StreamError{Reason: "tls-refused"})
		return
	}
	s.write("<proceed xmlns='" + nsTLS + "'/>")
	s.restart()
	s.dropExchange()
	s.setup.discard = true // nothing from before is trusted (§5.4.3.3)
	s.conn.StartTLS()
}
