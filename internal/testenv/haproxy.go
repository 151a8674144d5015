package testenv

import (
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"xmppd/internal/testenv/daemon"
)

var loopbackBind = regexp.MustCompile(`(?m)^\s*bind (127\.0\.0\.1:\d+)`)

// HAProxy runs it until the test ends, which fails if it found fault with its settings.
// It waits until the loopback ports that they bind are open.
func HAProxy(t testing.TB, settings string, flags ...string) {
	t.Helper()
	d, err := daemon.New(Need(t, "haproxy", "haproxy"), "")
	check(t, err)
	p := own(t, d)
	check(t, os.WriteFile(d.Path("haproxy.cfg"), []byte(settings), 0o600))
	var addrs []string
	for _, bind := range loopbackBind.FindAllStringSubmatch(settings, -1) {
		addrs = append(addrs, bind[1])
	}
	d.Args, d.Ready = append([]string{"-db", "-f", "haproxy.cfg"}, flags...), daemon.Listening(addrs...)
	p.Restart()
	t.Cleanup(func() {
		if log := d.Log(); t.Failed() || strings.Contains(log, "config") {
			t.Errorf("haproxy said:\n%s", log)
		}
	})
}

// Proxy puts HAProxy in front of a database. repoint sends new connections to another, and leaves those that are open.
func Proxy(t testing.TB, to *Server) (addr string, repoint func(*Server)) {
	t.Helper()
	addr, control := claimPort(t).Addr(), claimPort(t).Addr()
	HAProxy(t, fmt.Sprintf(`
global
    maxconn 200
    stats socket ipv4@%s level admin
listen database
    bind %s
    timeout connect 5s
    timeout client 1h
    timeout server 1h
    server primary %s
`, control, addr, to.Addr()))
	return addr, func(to *Server) {
		t.Helper()
		conn, err := net.Dial("tcp", control)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		fmt.Fprintf(conn, "set server database/primary addr 127.0.0.1 port %d\n", to.Daemon.Port())
		if answer, err := io.ReadAll(conn); !strings.Contains(string(answer), "port changed") {
			t.Fatalf("haproxy answered %q, %v", answer, err)
		}
	}
}
