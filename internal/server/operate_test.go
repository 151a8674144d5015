package server_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestDrainTurnsUnreadyAndRedirects(t *testing.T) { // RFC 6120 §4.9.3.19
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Set(func(s *config.Settings) { s.DrainRedirect = "b.test:5222" }))
	ana, arriving := srv.Online("ana/desk"), srv.Connect("ana")
	drained := make(chan struct{})
	go func() {
		srv.Drain(t.Context())
		close(drained)
	}()
	arriving.Await(`<stream:error><see-other-host xmlns="urn:ietf:params:xml:ns:xmpp-streams"/></stream:error>`)
	// The drain lingers while these clients keep their sockets open; a slow test may find it over.
	if response, err := http.Get("http://" + srv.AdminAddr() + "/readyz"); err == nil && response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("/readyz answers %d while draining", response.StatusCode)
	}
	if host := ana.AwaitStreamError("see-other-host").Child("see-other-host").Text; host != "b.test:5222" {
		t.Errorf("sent to %q", host)
	}
	<-drained
}

func TestDrainIsPaced(t *testing.T) {
	var names []string
	for i := range 150 {
		names = append(names, fmt.Sprint("user", i))
	}
	srv := xmpptest.Start(t, xmpptest.Users(names...))
	var clients []*xmpptest.Client
	for _, name := range names {
		clients = append(clients, srv.Login(name))
	}
	began := time.Now()
	go srv.Drain(t.Context())
	for _, c := range clients {
		c.AwaitStreamError("system-shutdown")
	}
	// A lower bound, which no slow machine can break: 50 go at once, and the others at 1,000 a second.
	if took := time.Since(began); took < 95*time.Millisecond {
		t.Errorf("all were gone after %s", took)
	}
}

func TestRestartWarmsTheCache(t *testing.T) {
	db := testenv.MariaDB(t)
	srv := xmpptest.Start(t, xmpptest.Database(db.URL(t)), xmpptest.Users("cold"), xmpptest.Account("ana", func(d *account.Dump) {
		d.Activity = account.Activity{JID: d.JID, At: time.Now()}
	}))
	xmpptest.Eventually(t, "one account is cached", func() bool {
		response, err := http.Get("http://" + srv.AdminAddr() + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return strings.Contains(string(text), "\nxmppd_cache_entries 1\n")
	})
	db.Kill()
	srv.Online("ana/desk")
	if got := srv.Connect("cold").Plain("cold", xmpptest.Password); got.Condition() != "temporary-auth-failure" {
		t.Errorf("an account that was never online: %s", got)
	}
}

func TestTLSResumesOnANodeWithTheSameTicketSecret(t *testing.T) {
	dir := t.TempDir()
	cert := xmpptest.NewCertificate(t, dir, xmpptest.Domain)
	client := xmpptest.TLSConfig(xmpptest.Domain)
	client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	for i, secret := range []string{"a", "a", "b"} {
		file := filepath.Join(dir, secret)
		if err := os.WriteFile(file, []byte(strings.Repeat(secret, 32)), 0o600); err != nil {
			t.Fatal(err)
		}
		c := xmpptest.Start(t, xmpptest.Set(func(s *config.Settings) {
			s.TLSCerts, s.TLSKeys, s.TLSTicketKeyFile = []string{cert.Cert}, []string{cert.Key}, file
		})).Connect("ana")
		if c.StartTLS(client); c.TLS().DidResume != (i == 1) {
			t.Errorf("node %d with secret %s: resumed is %v", i, secret, c.TLS().DidResume)
		}
	}
}
