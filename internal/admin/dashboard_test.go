package admin_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"testing"

	"github.com/chromedp/chromedp"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/clock"
	"xmppd/internal/metrics"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/sysctl"
)

type browser struct {
	t   *testing.T
	ctx context.Context
}

func startBrowser(t *testing.T) browser {
	chromium := testenv.Need(t, "chromium", "chromium")
	ctx, cancel := context.WithTimeout(context.Background(), 4*xmpptest.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium),
		chromedp.NoSandbox, chromedp.WSURLReadTimeout(2*xmpptest.Patience), chromedp.WindowSize(1300, 1000),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b browser) await(condition string) {
	b.t.Helper()
	xmpptest.Eventually(b.t, condition, func() bool {
		holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](condition))
		return holds
	})
}

func (b browser) awaitText(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`document.querySelector(%q).checkVisibility() && document.querySelector(%[1]q).innerText.includes(%q)`, selector, text))
}

func TestDashboard(t *testing.T) {
	const markup = `<img id="markup" src="x">`
	b := startBrowser(t)
	a := startAPI(t, xmpptest.Account("ana", func(d *account.Dump) {
		d.Contacts = []account.Contact{{JID: "ben@localhost", State: account.Listed, Name: "name " + markup, Groups: []string{"group " + markup}}}
	}))
	ana := a.Online("ana/desk")
	ana.Send(`<presence><show>away</show><status>status %s</status></presence>`, xmpptest.Escape(markup))

	b.do(chromedp.Navigate(a.url), chromedp.SendKeys(chromedp.CSS("#token"), "wrong\r"))
	b.awaitText("#sign-in-error", "not this server's token")
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), a.token+"\r"))
	b.awaitText(".chart b.users", "1")
	b.awaitText("#badges", "database up")
	b.await(`document.querySelectorAll(".chart svg").length === 6 && document.querySelector(".chart polyline").points.length > 1`)
	b.await(`/This host can hold|only on Linux/.test(document.querySelector("#host").innerText)`)

	b.do(chromedp.SendKeys(chromedp.CSS("#jid"), "ana\r"))
	for _, text := range []string{"desk", "away", "status " + markup, "name " + markup, "group " + markup} {
		b.awaitText("#account", text)
	}
	b.await(`!document.querySelector("#markup") && document.querySelector("#cluster").hidden`)
	b.await(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin))`)

	b.do(chromedp.Click(chromedp.CSS("#account button.bad")))
	ana.AwaitStreamError("policy-violation")
	b.awaitText("#account .row", "offline")
	b.awaitText(".chart b.users", "0")
	b.do(chromedp.Click(chromedp.CSS("#roster button")))
	b.awaitText("#user-error", "ben@localhost: no such account")
	a.Stop()
	b.awaitText("#badges", "does not answer")

	b.do(chromedp.Navigate(startClusterNode(t) + "/#token=0123456789abcdef"))
	b.awaitText("#nodes", "node-b")
	b.awaitText("#nodes", "1,234")
	b.await(`location.hash === ""`)
}

type noAccounts struct{ admin.Store }

func (noAccounts) List(context.Context, string, string, int) ([]account.Record, error) {
	return nil, nil
}

// startClusterNode serves only the state of a node, which is all that the list of nodes is drawn from.
func startClusterNode(t *testing.T) (url string) {
	listener := must[net.Listener](t)(net.Listen("tcp", "127.0.0.1:0"))
	port := admin.Start(admin.Config{
		Token: "0123456789abcdef", Domains: []string{"localhost"}, Store: noAccounts{}, Events: new(admin.Events),
		Metrics: new(metrics.Set), Clock: clock.System, Log: slog.New(slog.DiscardHandler),
		Host: func(int) (*sysctl.Report, error) { return nil, sysctl.ErrUnsupported },
		State: func() admin.State {
			return admin.State{Phase: admin.Serving, Usage: map[string]float64{}, Cluster: &admin.Cluster{
				Nodes: []admin.Node{{ID: "node-a", Self: true}, {ID: "node-b", Users: 1234}},
			}}
		},
	})
	port.Serve(listener)
	t.Cleanup(func() { port.Close(t.Context()) })
	return "http://" + listener.Addr().String()
}
