package e2e

import (
	"crypto/tls"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func TestLoginNeedsTLS(t *testing.T) { // RFC 6120 §5.3.1, §6.5.4
	srv := start(t, xmpptest.RequireTLS(), xmpptest.Users("ana"))
	c := srv.Over(xmpptest.TCP).Connect("ana")
	want(t, c.Features, `<stream:features><starttls `+nsTLS+`><required/></starttls></stream:features>`)
	if len(c.Features.Child("mechanisms").Children)+len(c.Features.Child("authentication").Children) > 0 {
		t.Errorf("mechanisms are offered in the clear: %v", c.Features)
	}
	refused(t, c.Plain("ana", xmpptest.Password), "encryption-required")
	c.Send(authenticate("PLAIN", plain("ana"), ""))
	refused(t, c.AwaitSASL(), "encryption-required")

	c.StartTLS(xmpptest.TLSConfig("localhost"))
	if c.Features.Child("starttls").Exists() {
		t.Errorf("STARTTLS is offered twice: %v", c.Features)
	}
	succeeds(t, c.Plain("ana", xmpptest.Password))
}

func TestEveryTransportCarriesAConversation(t *testing.T) {
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	for _, transport := range []xmpptest.Transport{xmpptest.TCP, xmpptest.StartTLS, xmpptest.DirectTLS, xmpptest.WebSocket} {
		t.Run(transport.String(), func(t *testing.T) {
			ben, ana := srv.In(t).Online("ben"), srv.In(t).Over(transport).Online("ana")
			if alpn := ana.TLS().NegotiatedProtocol; transport == xmpptest.DirectTLS && alpn != "xmpp-client" {
				t.Errorf("ALPN chose %q (XEP-0368)", alpn)
			}
			ben.Await(available, ana.JID)
			ana.Await(available, ben.JID)
			body := padded("%s", 100_000) // several TLS records
			ana.Send(chat(ben.JID, body))
			ben.Await(said(body))
			ben.Send(chat(ana.JID, body))
			ana.Await(said(body))
			ana.Close()
			ben.Await(gone, ana.JID)
		})
	}
}

func TestStartTLSShowsTheCertificateOfTheStreamsDomain(t *testing.T) { // RFC 6120 §5.4.3.1, §13.7.2.1
	const other = "xn--bcher-kva.example"
	srv := start(t, xmpptest.Domains("localhost", "bücher.example"), xmpptest.Set(func(s *config.Settings) {
		for _, name := range []string{"localhost", other} {
			files := xmpptest.NewCertificate(t, t.TempDir(), name)
			s.TLSCerts, s.TLSKeys = append(s.TLSCerts, files.Cert), append(s.TLSKeys, files.Key)
		}
	}))
	for _, tc := range []struct{ to, sni, want string }{
		{"bücher.example", "", other},
		{"localhost", "", "localhost"},
		{"bücher.example", "target-of-srv.example", other},
		{"bücher.example", "localhost", "localhost"}, // the name that it will check
	} {
		c := srv.Connect("ana@" + tc.to)
		c.StartTLS(&tls.Config{ServerName: tc.sni, InsecureSkipVerify: true}) // checked below
		if err := c.TLS().PeerCertificates[0].VerifyHostname(tc.want); err != nil {
			t.Errorf("to %s with SNI %q: %v", tc.to, tc.sni, err)
		}
	}
}

func TestTLSVersions(t *testing.T) {
	srv := start(t)
	for version, accepted := range map[uint16]bool{tls.VersionTLS11: false, tls.VersionTLS12: true, tls.VersionTLS13: true} {
		c := srv.Connect("ana")
		c.Send(`<starttls ` + nsTLS + `/>`)
		c.Await(`<proceed ` + nsTLS + `/>`)
		config := xmpptest.TLSConfig("localhost")
		config.MinVersion, config.MaxVersion = version, version
		if err := c.Handshake(config); (err == nil) != accepted {
			t.Errorf("%s: %v", tls.VersionName(version), err)
		}
	}
}

func TestClearTextAfterStartTLSIsNeverTrusted(t *testing.T) { // RFC 6120 §5.4.3.3
	srv := start(t, xmpptest.RequireTLS(), xmpptest.Users("ana"))
	c := srv.Over(xmpptest.TCP).Connect("ana")
	c.Send(`<starttls ` + nsTLS + `/>` + xmpptest.Header("localhost") + xmpptest.Auth("ana", xmpptest.Password))
	// The server may hang up at any point, or go on as if it had not seen those bytes.
	if e, _ := c.Next(); e.Name == "proceed" && c.Handshake(xmpptest.TLSConfig("localhost")) == nil {
		want(t, c.Open("localhost"), `<stream:features><mechanisms `+nsSASL+`/></stream:features>`)
		refused(t, c.Plain("ana", "wrong"), "not-authorized")
	}
	if n := srv.Metrics().Logins.Values()["success"]; n != 0 {
		t.Errorf("%d logins came from the clear text", n)
	}
}

func TestStartTLSForgetsALoginInProgress(t *testing.T) { // RFC 6120 §5.4.3.3
	srv := start(t, xmpptest.Users("ana"))
	c := srv.Connect("ana")
	c.Send(`<auth ` + nsSASL + ` mechanism='PLAIN'/>`)
	c.Await(`<challenge ` + nsSASL + `/>`)
	c.StartTLS(xmpptest.TLSConfig("localhost"))
	c.Send(`<response `+nsSASL+`>%s</response>`, xmpptest.Base64(plain("ana")))
	if e, _ := c.Next(); e.Name == "success" {
		t.Error("an exchange that began in the clear went on under TLS")
	}
}

func TestSecondStartTLSFails(t *testing.T) { // RFC 6120 §5.4.2.2
	c := start(t).Over(xmpptest.DirectTLS).Connect("ana")
	c.Send(`<starttls ` + nsTLS + `/>`)
	c.Await(`<failure ` + nsTLS + `/>`)
	c.AwaitClose()
}

func TestStalledHandshakesHoldUpNobody(t *testing.T) {
	srv := start(t, xmpptest.Users("ana"))
	for range 200 {
		stallHandshake(srv.Connect("ana"))
	}
	srv.Over(xmpptest.StartTLS).Online("ana")
}

// stallHandshake sends a whole record that holds the start of a ClientHello.
func stallHandshake(c *xmpptest.Client) {
	c.Send(`<starttls ` + nsTLS + `/>`)
	c.Await(`<proceed ` + nsTLS + `/>`)
	_ = c.Write("\x16\x03\x01\x00\x06\x01\x00\x02\x00\x03\x03") // the server may have shed the connection already
}
