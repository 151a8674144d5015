package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// These run other people's clients against the binary. TLS is required, and each client checks the certificate.

func startForClients(t *testing.T) *xmpptest.Process {
	t.Parallel()
	return xmpptest.StartProcess(t, xmpptest.RequireTLS(), xmpptest.Mutual("ana", "ben"),
		xmpptest.Set(func(s *config.Settings) { s.WebSocketTLSListen = "127.0.0.1:0" }))
}

func port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func secureWebSocket(srv *xmpptest.Process) string {
	return "wss://" + srv.Settings.WebSocketTLSListen + "/xmpp-websocket"
}

// launch starts a client with a home of its own. wait fails the test unless it ends well.
func launch(t *testing.T, srv *xmpptest.Process, stdin, program string, args ...string) (wait func()) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 4*xmpptest.Patience)
	cmd := exec.CommandContext(ctx, program, args...)
	var output strings.Builder
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = "clients", strings.NewReader(stdin), &output, &output
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "SSL_CERT_FILE=" + srv.Authority, "NODE_EXTRA_CA_CERTS=" + srv.Authority}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // only so that the output is whole
		t.Logf("%s said:\n%s", filepath.Base(program), &output)
	})
	return func() {
		t.Helper()
		if err := cmd.Wait(); err != nil {
			t.Fatal(err)
		}
	}
}

// needLibrary is testenv.Need for what is not a program.
func needLibrary(t *testing.T, err error, remedy string) {
	t.Helper()
	if err != nil && os.Getenv("CI") != "" {
		t.Fatalf("%v: %s", err, remedy)
	} else if err != nil {
		t.Skipf("%v: %s", err, remedy)
	}
}

func needNodeModules(t *testing.T) {
	t.Helper()
	_, err := os.Stat("clients/node_modules")
	needLibrary(t, err, "run npm ci in e2e/clients")
}

func needSlixmpp(t *testing.T) string {
	t.Helper()
	python := testenv.Need(t, "/usr/bin/python3", "python3-slixmpp")
	needLibrary(t, exec.Command(python, "-c", "import slixmpp").Run(), "install the Debian package python3-slixmpp")
	return python
}

func TestSlixmpp(t *testing.T) {
	python := needSlixmpp(t)
	srv := startForClients(t)
	launch(t, srv, "", python, "slixmpp_client.py", port(srv.Settings.Listen), srv.Authority, xmpptest.Password)()
}

// slixmpp 1.8.3 binds only with tls-unique, which TLS 1.3 lacks, and then says that it saw no offer of binding.
func TestSlixmppOnTLS13(t *testing.T) {
	python := needSlixmpp(t)
	srv := startForClients(t)
	login := func(refusals, mechanism string) {
		srv.Restart()
		launch(t, srv, "", python, "slixmpp_login.py", port(srv.Settings.Listen), srv.Authority, xmpptest.Password, refusals, mechanism)()
	}
	srv.Settings.Limit.LoginAttempts = 1
	login("4", "any")
	srv.Settings.NoChannelBinding = true
	login("0", "SCRAM-SHA-256")
}

func TestGoSendxmpp(t *testing.T) {
	program := testenv.Need(t, "go-sendxmpp", "go-sendxmpp")
	srv := startForClients(t)
	ben := srv.Online("ben/desk")
	for text, server := range map[string][]string{
		"by STARTTLS":   {"-j", "localhost:" + port(srv.Settings.Listen)},
		"by direct TLS": {"-j", "localhost:" + port(srv.Settings.DirectTLSListen), "-t"},
	} {
		launch(t, srv, text, program, append(server, "-u", "ana@localhost", "-p", xmpptest.Password, "ben@localhost")...)()
		ben.Await(said(text))
	}
}

func TestXMPPJS(t *testing.T) {
	node := testenv.Need(t, "node", "nodejs")
	needNodeModules(t)
	srv := startForClients(t)
	for name, service := range map[string]string{
		"STARTTLS":  "xmpp://" + srv.Settings.Listen,
		"WebSocket": secureWebSocket(srv),
	} {
		t.Run(name, func(t *testing.T) {
			ben := srv.In(t).Online("ben/desk")
			wait := launch(t, srv, "", node, "--experimental-websocket", "xmppjs_client.js", service, xmpptest.Password)
			ana := ben.Await(said("hello")).Attr["from"]
			ben.Send(chat(ana, "hello to you"))
			ben.Await(said("back"))
			if early := only(ben.Inbox, fmt.Sprintf(gone, ana)); len(early) > 0 {
				t.Errorf("the gap showed: %v", early)
			}
			wait()
			ben.Await(gone, ana)
		})
	}
}

func needBrowser(t *testing.T) (node, chromium, certutil string) {
	t.Helper()
	needNodeModules(t)
	return testenv.Need(t, "node", "nodejs"), testenv.Need(t, "chromium", "chromium"), testenv.Need(t, "certutil", "libnss3-tools")
}

func TestStropheInChromium(t *testing.T) {
	node, chromium, certutil := needBrowser(t)
	srv := startForClients(t)
	ana := srv.Online("ana/desk") // the page tells it what it shows
	wait := launch(t, srv, "", node, "strophe_browser.js", chromium, certutil, secureWebSocket(srv), xmpptest.Password)
	ana.Patience = 3 * xmpptest.Patience // a browser is slow to start
	ana.Await(said("online"))
	ben := srv.Online("ben/desk")
	ana.Await(said("ben came"))
	ben.Drop()
	ana.Await(said("ben went"))
	wait()
}

func TestConverseShowsHistoryInASecondBrowser(t *testing.T) {
	node, chromium, certutil := needBrowser(t)
	srv := startForClients(t)
	ben := srv.Online("ben/desk")
	wait := launch(t, srv, "", node, "converse_browser.js", chromium, certutil, secureWebSocket(srv), xmpptest.Password)
	ben.Patience = 3 * xmpptest.Patience
	ben.Send(chat(ben.Await(said("Are you there?")).Attr["from"], "I am"))
	wait()
}
