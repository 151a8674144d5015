package admin_test

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/clock"
	"xmppd/internal/metrics"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/sysctl"
)

// TestDashboard is the server's side of testdata/dashboard.mjs, which uses the page in Chromium.
func TestDashboard(t *testing.T) {
	const markup = `<img id="markup" src="x">`
	chromium, node := testenv.Need(t, "chromium", "chromium"), testenv.Need(t, "node", "nodejs")
	if _, err := os.Stat("../../e2e/clients/node_modules/playwright-core"); err != nil {
		testenv.Missing(t, "playwright-core", "npm, and run npm ci --prefix e2e/clients")
	}
	a := startAPI(t, xmpptest.Account("ana", func(d *account.Dump) {
		d.Contacts = []account.Contact{{JID: "ben@localhost", State: account.Listed, Name: "name " + markup, Groups: []string{"group " + markup}}}
	}))
	phone := a.Over(xmpptest.StartTLS).Online("ana/phone")
	phone.EnableResumption()
	phone.Drop()
	ana := a.Online("ana/desk")
	ana.Send(`<presence><show>away</show><status>status %s</status></presence>`, xmpptest.Escape(markup))

	script := exec.CommandContext(t.Context(), node, "testdata/dashboard.mjs", chromium, a.url, a.token, markup, startClusterNode(t))
	script.Cancel = func() error { return script.Process.Signal(os.Interrupt) } // lets it close the browser
	script.Stderr = t.Output()
	requests := bufio.NewScanner(must[io.ReadCloser](t)(script.StdoutPipe()))
	if err := script.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = script.Wait() })
	if !requests.Scan() || requests.Text() != "stop the server" {
		t.Fatal("the script ended early")
	}
	ana.AwaitStreamError("policy-violation")
	a.Stop()
	if err := script.Wait(); err != nil {
		t.Error(err)
	}
}

type noAccounts struct{ admin.Store }

func (noAccounts) List(context.Context, string, string, int) ([]account.Record, error) {
	return nil, nil
}

// startClusterNode serves only the state of a node, which is all that the lists of nodes and components are drawn from.
func startClusterNode(t *testing.T) (url string) {
	listener := must[net.Listener](t)(net.Listen("tcp", "127.0.0.1:0"))
	port := admin.Start(admin.Config{
		Token: "0123456789abcdef", Domains: []string{"localhost"}, Store: noAccounts{}, Events: new(admin.Events),
		Metrics: new(metrics.Set), Clock: clock.System, Log: slog.New(slog.DiscardHandler),
		Host: func(int) (*sysctl.Report, error) { return nil, sysctl.ErrUnsupported },
		State: func() admin.State {
			return admin.State{Phase: admin.Serving, Usage: map[string]float64{}, Queues: map[string]int{}, Cluster: &admin.Cluster{
				Nodes: []admin.Node{{ID: "node-a", Self: true}, {ID: "node-b", Users: 1234}},
			}, Components: []admin.Component{{Domain: "bot.localhost"}}}
		},
	})
	port.Serve(listener)
	t.Cleanup(func() { port.Close(t.Context()) })
	return "http://" + listener.Addr().String()
}
