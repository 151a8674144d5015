package admin

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/metrics"
)

// port is an admin port with no server behind it, for the routes that must work without one.
type port struct {
	*Server
	t     *testing.T
	url   string
	clock *clock.Fake
	state atomic.Pointer[State]
}

const testToken = "0123456789abcdef"

func startPort(t *testing.T, webhook Webhook) *port {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &port{t: t, url: "http://" + listener.Addr().String(), clock: clock.NewFake()}
	p.state.Store(&State{Phase: Serving})
	p.Server = Start(Config{
		Token: testToken, Hosts: []string{"admin.test"}, Domains: []string{"localhost"}, Version: "1.2.3", Webhook: webhook,
		Events: new(Events), Metrics: new(metrics.Set), State: func() State { return *p.state.Load() },
		Clock: p.clock, Log: slog.New(slog.DiscardHandler),
	})
	p.Serve(listener)
	t.Cleanup(func() {
		if p.closing.Err() == nil {
			p.Close(t.Context()) // which has ended by now, so nothing is waited for
		}
	})
	return p
}

// open sends a request with the token. Headers are pairs of name and value.
func (p *port) open(method, path string, headers ...string) *http.Response {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	p.t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, p.url+path, nil)
	if err != nil {
		p.t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+testToken)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { response.Body.Close() })
	return response
}

func (p *port) get(path string, headers ...string) (int, string) {
	p.t.Helper()
	response := p.open(http.MethodGet, path, headers...)
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func TestPrivateRoutesCheckTokenHostAndOrigin(t *testing.T) {
	p := startPort(t, Webhook{})
	routes := []string{"GET /debug/pprof/", "GET /debug/pprof/heap", "GET /api/v1/none"}
	for route := range p.apiRoutes() {
		routes = append(routes, route)
	}
	for _, route := range routes {
		method, path, _ := strings.Cut(route, " ")
		for header, want := range map[[2]string]int{
			{"Authorization", ""}:                          401,
			{"Authorization", "Bearer " + testToken[1:]}:   401,
			{"Authorization", "Basic " + testToken}:        401,
			{"Host", "other.test"}:                         403,
			{"Origin", "http://other.test"}:                403,
			{"Origin", "http://127.0.0.1:1"}:               403,
			{"Origin", "null"}:                             403,
			{"Origin", "https://admin.test.other.test:80"}: 403,
		} {
			if got := p.open(method, path, header[:]...).StatusCode; got != want {
				t.Errorf("%s with %q: %d, want %d", route, header, got, want)
			}
		}
	}
	for _, header := range [][]string{{"Host", "localhost:1"}, {"Host", "[::1]:1"}, {"Host", "ADMIN.test"}, {"Origin", p.url}, {"Origin", "https://admin.test"}} {
		if status, body := p.get("/debug/pprof/", header...); status != http.StatusOK {
			t.Errorf("%q: %d %s", header, status, body)
		}
	}
	if status, _ := p.get("/", "Host", "other.test"); status != http.StatusForbidden {
		t.Errorf("the dashboard under another name: %d", status)
	}
	if status, _ := p.get("/debug/pprof/cmdline"); status != http.StatusNotFound {
		t.Errorf("the command line: %d", status)
	}
}

func TestHealthyAlwaysButReadyOnlyWhileServing(t *testing.T) {
	p := startPort(t, Webhook{})
	for phase, want := range map[Phase]int{Serving: 200, Draining: 503} {
		p.state.Store(&State{Phase: phase})
		health, _ := p.get("/healthz", "Authorization", "", "Host", "probe.test")
		if ready, _ := p.get("/readyz", "Authorization", "", "Host", "probe.test"); health != 200 || ready != want {
			t.Errorf("%s: health %d, ready %d", phase, health, ready)
		}
	}
}

func TestMetrics(t *testing.T) {
	p := startPort(t, Webhook{})
	p.state.Store(&State{Usage: map[string]float64{"memory": 0.25, "loops": 0.5}, Queues: map[string]int{"sql": 4}, Cache: Cache{Hits: 9}})
	m := p.cfg.Metrics
	m.Users.Add(3)
	m.Closes.Inc("eof")
	m.LoginTime.Observe(2 * time.Millisecond)
	m.LoginTime.Observe(time.Hour)
	_, body := p.get("/metrics", "Authorization", "")
	for _, want := range []string{
		`xmppd_users 3`, `xmppd_closes_total{reason="eof"} 1`, `xmppd_logins_total{result="success"} 0`,
		`xmppd_saturation{resource="loops"} 0.5`, `xmppd_queue_depth{queue="sql"} 4`, `xmppd_cache_hits_total 9`, `xmppd_database_up 0`,
		`xmppd_login_seconds_bucket{le="0.001"} 0`, `xmppd_login_seconds_bucket{le="5"} 1`, `xmppd_login_seconds_count 2`,
	} {
		if !strings.Contains(body, "\n"+want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if n := strings.Count(body, "\nxmppd_saturation"); n != 1 {
		t.Errorf("%d series of xmppd_saturation, but an autoscaler needs one", n)
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	p := startPort(t, Webhook{URL: "http://127.0.0.1:0"}) // there are no events to post
	p.state.Store(&State{
		Usage: map[string]float64{"loops": 0}, Queues: map[string]int{"sql": 0}, Cluster: new(Cluster), Components: []Component{{Domain: "bot.localhost"}},
	})
	p.cfg.Metrics.Closes.Inc("eof")
	p.cfg.Metrics.Limited.Inc("depth")
	_, served := p.get("/metrics")
	manual, err := os.ReadFile("../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	names := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		slices.Sort(found)
		return slices.Compact(found)
	}
	const name = `((?:xmppd|process)_\w+)`
	if got, want := names("`"+name+"`", string(manual)), names("# TYPE "+name, served); len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("the manual has\n%v\nand the server\n%v", got, want)
	}
}

func TestHistoryHoldsRatesAndIsBounded(t *testing.T) {
	now, m := clock.NewFake(), new(metrics.Set)
	h := newHistory(Config{Metrics: m, Clock: now, State: func() State { return State{} }})
	for range maxSamples + 5 {
		m.PresenceDelivered.Add(10)
		m.Logins.Inc("not-authorized")
		now.Advance(2 * time.Second)
		h.sample()
	}
	if last := h.last(1)[0]; len(h.samples) != maxSamples || last.PresenceOut != 5 || last.FailedLogins != 0.5 || last.Logins != 0 {
		t.Errorf("%d samples, ending in %+v", len(h.samples), last)
	}
}

func TestTokenIsMadeOnceAndPrivate(t *testing.T) {
	name := filepath.Join(t.TempDir(), "data", "admin.token")
	first, err := EnsureToken(name)
	if err != nil {
		t.Fatal(err)
	}
	info, _ := os.Stat(name)
	if second, _ := EnsureToken(name); second != first || info.Mode().Perm() != 0o600 {
		t.Errorf("%q, then %q, with mode %v", first, second, info.Mode())
	}
	if err := os.WriteFile(name, []byte("\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := EnsureToken(name); err == nil {
		t.Error("an empty token was accepted")
	}
}

func TestMergedPageSkipsNoSessionOfAnyNode(t *testing.T) {
	page := func(next string, jids ...string) (p SessionPage) {
		for _, jid := range jids {
			p.Sessions = append(p.Sessions, Session{JID: jid[:1], Resource: Resource{Resource: jid[1:]}})
		}
		p.Next = next
		return p
	}
	nodes := []SessionPage{page("", "a2", "c1", "e1"), page("c", "c2", "a1", "a2"), page("f", "f1")}
	for accounts, want := range map[int]SessionPage{1: page("a", "a1", "a2"), 9: page("c", "a1", "a2", "c1", "c2")} {
		if got := mergePages(nodes, accounts); got.Next != want.Next || !slices.Equal(got.Sessions, want.Sessions) {
			t.Errorf("%d accounts: %+v", accounts, got)
		}
	}
}
