package c2s_test

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"xmppd/c2s"
	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/clock"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/store"
	"xmppd/internal/transport"
	"xmppd/internal/work"
	"xmppd/internal/xep/blocking"
	"xmppd/internal/xep/ping"
	"xmppd/internal/xmpptest"
	"xmppd/presence"
	"xmppd/session"
)

// serve runs the core on one loop, with an extension of the test's own and the accounts of mutual contacts ana and ben.
func serve(t *testing.T, extend func(*router.Router)) (xmpptest.Endpoint, *metrics.Set) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	data := t.TempDir()
	xmpptest.Start(t, xmpptest.DataDir(data), xmpptest.Mutual("ana", "ben")).Stop()

	live, m, log := limits.NewLive(limits.Default()), new(metrics.Set), slog.New(slog.DiscardHandler)
	db, err := store.Open(t.Context(), store.Options{DataDir: data, Limits: live, Log: log})
	check(err)
	t.Cleanup(func() { _ = db.Close() })
	pool := work.New("all", 8, 100, func() time.Duration { return time.Minute }, m)
	t.Cleanup(func() { pool.Close(context.Background()) })
	r := router.New(router.Core{
		Domains: []string{xmpptest.Domain}, Limits: live, Budget: limits.NewBudget(live), Metrics: m, Now: time.Now, Log: log,
		Pools: router.Pools{Login: pool, SQL: pool, CPU: pool, Lists: pool, Wait: pool, Replay: pool, Redelivery: pool, Background: pool},
	})
	r.Directory = session.NewDirectory(live, r.Budget, m)
	r.Accounts, err = session.NewAccounts(r.Directory, 1<<20, time.Now, db.Load)
	check(err)
	t.Cleanup(r.Accounts.Close)
	p := presence.Register(r, db)
	ping.Register(r.Handlers)
	blocking.Register(r.Handlers, r.Events, blocking.Config{Store: db, Changed: p.Changed, SetFlag: r.SetFlag, Lists: pool, Limits: r.Limits, Limited: &r.Metrics.Limited})
	extend(r)

	a, err := auth.New(t.Context(), auth.Config{Domains: r.Domains, Store: db, Limits: live, Metrics: m, Now: time.Now, Log: log, Accounts: struct {
		*session.Accounts
		*presence.Service
	}{r.Accounts, p}})
	check(err)
	t.Cleanup(a.Close)
	srv := &c2s.Server{Router: r, Presence: p, Auth: a, AllowPlaintext: true}
	engine, err := transport.New(transport.Config{Loops: 1, Accept: srv.Accept, Limits: live, Budget: r.Budget, Metrics: m, Clock: clock.System, Log: log})
	check(err)
	t.Cleanup(engine.Close)
	addr, err := engine.Listen("127.0.0.1:0", transport.TCP)
	check(err)
	return xmpptest.At(t, xmpptest.Node{TCP: addr.String()}), m
}

func TestPanicEndsOnlyItsOwnStreamAndIsCounted(t *testing.T) {
	const ns = "urn:example:fault"
	at, m := serve(t, func(r *router.Router) {
		r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "loop", Scope: router.Own, Now: func(*router.Inbound) (*router.Task, error) { panic("on the loop") }})
		r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "worker", Scope: router.Own, Later: func(context.Context, *router.Inbound) error { panic("on a worker") }})
	})
	ben := at.Online("ben/desk")
	for i, place := range []string{"loop", "worker"} {
		ana := at.Login("ana/" + place)
		ana.EnableResumption() // a session in an unknown state must not wait to be resumed
		ana.Send(`<presence/><iq type='get' id='1'><%s xmlns='%s'/></iq><message to='ben@localhost'/>`, place, ns)
		ana.AwaitEnd()
		ben.Await(`<presence from='%s' type='unavailable'/>`, ana.JID)
		ben.Never(`<message/>`)
		if got := m.Panics.Load(); got != int64(i+1) {
			t.Errorf("%d panics are counted after one on a %s, want %d", got, place, i+1)
		}
	}
}

func TestPanicOverAChangedAccountSparesTheServer(t *testing.T) {
	at, m := serve(t, func(r *router.Router) {
		r.Events.OnAccount(func(*session.User, *account.Snapshot, *account.Snapshot) { panic("in a hook") })
	})
	ana, ben := at.Online("ana/desk"), at.Online("ben/desk")
	ana.Set("", `<block xmlns='urn:xmpp:blocking'><item jid='ben@localhost'/></block>`)
	ben.Await(`<presence from='%s' type='unavailable'/>`, ana.JID)
	if got := m.Panics.Load(); got != 1 {
		t.Errorf("%d panics are counted", got)
	}
}
