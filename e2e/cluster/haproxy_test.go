package cluster

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// The settings are those of the manual, with this test's addresses and fewer connections.
func TestBehindHAProxy(t *testing.T) {
	t.Parallel()
	s := start(t, testenv.MariaDB(t).URL(t), slices.Repeat([]string{testenv.NATS(t).URL()}, 2),
		xmpptest.Mutual("ana", "ben"), xmpptest.BehindProxy(), xmpptest.RequireTLS())

	_, settings, _ := strings.Cut(string(must(os.ReadFile("../../docs/operations.md"))), "```haproxy\n")
	settings, _, _ = strings.Cut(settings, "```")
	addr := fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	replace := func(pattern, with string) {
		re := regexp.MustCompile(pattern)
		if len(re.FindAllString(settings, -1)) != 1 {
			t.Fatalf("the manual's settings do not have %q once", pattern)
		}
		settings = re.ReplaceAllString(settings, with)
	}
	replace(`bind .*`, "bind "+addr)
	replace(`maxconn \d+`, "maxconn 100")
	for i, node := range s.nodes {
		_, adminPort, _ := net.SplitHostPort(node.Settings.AdminListen)
		replace(fmt.Sprintf(`10\.0\.0\.%d:5222 check port 5280`, i+1), node.Settings.Listen+" check port "+adminPort)
	}
	if n := strings.Count(settings, "\n    server "); n != len(s.nodes) {
		t.Fatalf("the manual names %d servers, and this test has %d", n, len(s.nodes))
	}
	testenv.HAProxy(t, settings)

	front := xmpptest.At(t, xmpptest.Node{TCP: addr}).Over(xmpptest.StartTLS)
	ana := front.Online("ana")
	id := ana.EnableResumption()
	home := slices.IndexFunc(s.nodes, func(node *xmpptest.Process) bool { return s.status(node).Users == 1 })
	ben := front.Online("ben")
	ben.Await(available, ana.JID)
	if s.status(s.nodes[home]).Users != 1 {
		t.Fatal("both clients were sent to one node")
	}

	s.nodes[home].Signal(syscall.SIGTERM)
	ana.AwaitStreamError("system-shutdown")
	ana, answer := front.Resume(ana, id)
	if answer.Name != "resumed" {
		t.Fatalf("got %v", answer)
	}
	s.nodes[home].Wait()
	heard(ana, ben)
	ben.Never("<presence from='%s'/>", ana.JID)
}
