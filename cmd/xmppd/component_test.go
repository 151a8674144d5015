package main

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"xmppd/internal/xmpptest"
)

func serveComponents(t *testing.T, args ...string) *served {
	t.Helper()
	s := startServe(t, append(args, "--component-listen=127.0.0.1:0", "--log-level=debug")...)
	s.Nodes[0].Component = s.await(`component-listen=(\S+)`)
	return s
}

func (s *served) prove(domain, secret string) *xmpptest.Client {
	c := s.DialComponent(domain)
	c.Prove(secret)
	return c
}

func TestReloadAddsChangesAndRemovesComponents(t *testing.T) {
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	const base = "data-dir = 'data'\ncomponent-listen = '127.0.0.1:0'\n"
	writeFile(t, file, base+"component = ['kept.localhost=hush1', 'changed.localhost=hush2', 'removed.localhost=hush3']")
	t.Setenv("XMPPD_CONFIG", file)
	s := serveComponents(t)
	kept, changed, removed := s.prove("kept.localhost", "hush1"), s.prove("changed.localhost", "hush2"), s.prove("removed.localhost", "hush3")
	for _, c := range []*xmpptest.Client{kept, changed, removed} {
		c.Await("<handshake/>")
	}
	halfway := s.DialComponent("removed.localhost")
	s.DialComponent("added.localhost").AwaitStreamError("host-unknown")

	writeFile(t, file, base+"component = ['kept.localhost hush1']")
	s.signal(syscall.SIGHUP)
	s.await(`reload refused.*xmppd.toml:3: component: must be a domain`)
	removed.Sync()

	writeFile(t, file, base+"component = ['kept.localhost=hush1', 'changed.localhost=hush4', 'added.localhost=hush5']")
	s.signal(syscall.SIGHUP)
	s.await(`reloaded changed=\[component\]`)
	changed.AwaitStreamError("reset")
	removed.AwaitStreamError("reset")
	halfway.Prove("") // which is all that is left of its secret
	halfway.AwaitStreamError("not-authorized")
	s.DialComponent("removed.localhost").AwaitStreamError("host-unknown")
	s.prove("changed.localhost", "hush2").AwaitStreamError("not-authorized")
	s.prove("added.localhost", "hush5").Await("<handshake/>")
	if got := kept.IQ("get", "removed.localhost", "<ping xmlns='urn:xmpp:ping'/>"); got.Condition() != "remote-server-not-found" {
		t.Errorf("the removed domain answers %v", got)
	}

	status := []string{"status", "--admin-listen", s.Nodes[0].Admin}
	shown := expectRun(t, "", 0, "changed.localhost is away", status...) +
		expectRun(t, "", 0, "added.localhost is connected (connections: 1, to this node: 1)", status...) +
		expectRun(t, "", 0, `"cluster_connections": 1`, append(status, "--json")...) +
		expectRun(t, "", 0, `component = ["kept.localhost=(hidden)", `, "config", "print")
	s.prove("changed.localhost", "hush4").Await("<handshake/>")
	s.await(`component refused" domain=changed.localhost`)
	if all := shown + s.printed(); strings.Contains(all, "hush") {
		t.Errorf("a secret is shown:\n%s", all)
	}
}

func TestCommaInAFlagIsPartOfTheSecret(t *testing.T) {
	const secret = "one,two=three"
	serveComponents(t, "--data-dir", t.TempDir(), "--component", "bot.localhost="+secret).prove("bot.localhost", secret).Await("<handshake/>")
}

func TestConfigCheckWarnsOfAnOpenComponentPort(t *testing.T) {
	for addr, open := range map[string]bool{":5347": true, "192.0.2.1:5347": true, "10.0.0.1:5347": false, "[::1]:5347": false, "localhost:5347": false} {
		said := expectRun(t, "", 0, "valid", "config", "check", "--data-dir", t.TempDir(), "--component-listen", addr)
		if strings.Contains(said, "has no TLS") != open {
			t.Errorf("%s: %s", addr, said)
		}
	}
}
