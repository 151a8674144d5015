package store

import (
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/testenv"
)

// await polls for what only the database's next answer can bring about.
func (e *env) await(what string, done func(Health) bool) {
	e.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(e.Health()); pause(e.t.Context(), 10*time.Millisecond) {
		if e.current().suspect(false); time.Now().After(deadline) {
			e.t.Fatalf("never %s: %+v", what, e.Health())
		}
	}
}

func (e *env) setTimeout(d time.Duration) { e.limit(func(l *limits.Limits) { l.SQLTimeout = d }) }

func writable(h Health) bool { return h.Writable }
func isDown(h Health) bool   { return !h.Up }

// commitAfter writes a row, and lets something happen just before the commit.
func (e *env) commitAfter(name string, mishap func()) (attempts int, err error) {
	err = e.write(e.t.Context(), func(t *tx) error {
		attempts++
		defer mishap()
		return t.exec("INSERT INTO secrets VALUES (?, '')", name)
	})
	return attempts, err
}

func TestOutage(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testOutage)
}

func testOutage(t *testing.T, launch testenv.Start) {
	server := launch(t)
	e, ctx := newEnv(t, Options{URL: server.URL(t)}), t.Context()
	e.create(ana)
	feed := must(e.Feed(ctx))
	change := must(e.SetSuspended(ctx, ana, true))

	is(t, errOf(e.Delete(ctx, ben)), account.ErrNotFound)
	attempts, err := e.commitAfter("killed", server.Kill)
	equal(t, e.Health().Errors, 1)
	is(t, err, ErrUnknownOutcome)
	equal(t, attempts, 1)
	e.await("down", isDown)
	is(t, errOf(e.Load(ctx, ana)), ErrUnavailable)
	says(t, errOf(e.Create(ctx, ben, password("x"))), server.Addr())
	_, _, err = feed.Poll(ctx)
	is(t, err, ErrUnavailable)
	is(t, errOf(Open(ctx, e.options)), ErrUnavailable)

	server.Restart()
	e.await("back", writable)
	equal(t, e.load(ana).Suspended, true)
	equal(t, poll(t, feed), []account.Change{change})
	equal(t, e.count("secrets"), 0)

	e.setTimeout(2 * time.Second)
	attempts, err = e.commitAfter("frozen", server.Freeze)
	is(t, err, ErrUnknownOutcome)
	equal(t, attempts, 1)
	e.await("down", isDown)
	for _, err := range together(10, func(int) error { return errOf(e.Load(ctx, ana)) }) {
		is(t, err, ErrUnavailable)
	}
	e.setTimeout(time.Minute)
	server.Thaw()
	e.await("back", writable)
	e.create(ben)

	server.Exec(t, "SET GLOBAL read_only = 1")
	says(t, errOf(e.Delete(ctx, ana)), "read-only")
	e.await("read-only", func(h Health) bool { return h.Up && !h.Writable })
	e.load(ana)
	server.Exec(t, "SET GLOBAL read_only = 0")
	e.await("writable", writable)
	must(e.Delete(ctx, ana))
}

func TestFailover(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testFailover)
}

func testFailover(t *testing.T, launch testenv.Start) {
	ctx := t.Context()
	// They do not replicate, so the data tells which of them answered.
	standby, primary := launch(t), launch(t)
	standbyURL, primaryURL := standby.URL(t), primary.URL(t)
	newEnv(t, Options{URL: standbyURL}).create(ben)
	standby.Exec(t, "SET GLOBAL read_only = 1")
	e := newEnv(t, Options{URL: strings.Replace(primaryURL, "@", "@"+standby.Addr()+",", 1)})
	equal(t, e.Health().Host, primary.Addr())
	equal(t, e.Health().Hosts, []HostHealth{{standby.Addr(), "read-only"}, {primary.Addr(), "up"}})
	e.create(ana)
	feed := must(e.Feed(ctx))

	e.setTimeout(time.Second)
	primary.Freeze()
	e.await("down", isDown)
	is(t, errOf(e.Load(ctx, ana)), ErrUnavailable) // not the standby's "no such account"
	e.setTimeout(time.Minute)
	standby.Exec(t, "SET GLOBAL read_only = 0")
	e.await("moved", writable)
	e.load(ben)
	equal(t, names(poll(t, feed)), []string{ben})
	equal(t, poll(t, feed), []account.Change{{JID: ana, Version: account.Version{Created: start.UnixMicro(), Revision: 2}, Deleted: true}})

	primary.Thaw()
	e.await("thawed", func(h Health) bool { return h.Hosts[1].State == "up" })
	equal(t, e.Health().Host, standby.Addr())

	// A transaction whose host dies before the commit is finished on the other.
	attempts := 0
	check(t, e.write(ctx, func(t *tx) error {
		if attempts++; attempts == 1 {
			standby.Kill()
			e.await("moved back", func(h Health) bool { return h.Host == primary.Addr() })
		}
		return t.exec("INSERT INTO secrets VALUES ('once', '')")
	}))
	equal(t, []int{attempts, e.count("secrets"), int(e.Health().Failovers)}, []int{2, 1, 2})

	says(t, e.SetURL(ctx, standbyURL), "unavailable")
	says(t, e.SetURL(ctx, primary.URL(t)), "restart")
	says(t, e.SetURL(ctx, ""), "restart")
	check(t, e.SetURL(ctx, primaryURL))
	equal(t, len(e.Health().Hosts), 1)
	e.load(ana)

	var lag atomic.Int64
	proxy := relay(t, primary.Addr(), func([]byte) { pause(ctx, time.Duration(lag.Load())) })
	check(t, e.SetURL(ctx, strings.Replace(primaryURL, "@", "@"+proxy+",", 1)))
	equal(t, e.Health().Host, proxy)
	lag.Store(int64(slowProbe))
	e.await("off the slow host", func(h Health) bool { return h.Host == primary.Addr() && h.Hosts[0].State == "slow" })
}

func TestSwitchoverBehindAProxy(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testSwitchoverBehindAProxy)
}

func testSwitchoverBehindAProxy(t *testing.T, launch testenv.Start) {
	ctx := t.Context()
	primary, replica := testenv.Replicated(t, launch)
	proxy, repoint := testenv.Proxy(t, primary)
	url := primary.URL(t)
	at := func(addr string) Options { return Options{URL: strings.Replace(url, primary.Addr(), addr, 1)} }
	e := newEnv(t, at(proxy))
	e.create(ana)
	feed := must(e.Feed(ctx))
	// everywhere loads an account on many connections, of which none may lead to the former primary.
	everywhere := func(jid string) {
		t.Helper()
		for _, err := range together(readConnections, func(int) error { return errOf(e.Load(ctx, jid)) }) {
			check(t, err)
		}
	}
	everywhere(ana)
	replica.CatchUp(t, primary)

	testReadOnlyOnAReplica(t, at("127.0.0.1:"+strconv.Itoa(testenv.FreePort(t))+","+replica.Addr()))

	t.Log("the former primary stays, read-only, and so do the connections to it")
	primary.Exec(t, "SET GLOBAL read_only = 1")
	replica.Promote(t)
	repoint(replica)
	newEnv(t, at(replica.Addr())).create(ben)
	e.await("moved", func(h Health) bool { return h.Writable && h.Failovers == 1 })
	e.create(cal)
	everywhere(ben)
	equal(t, names(poll(t, feed)), []string{ben, cal})

	t.Log("nothing but the end of a connection's life shows a move from a host that stays writable")
	primary.Exec(t, "SET GLOBAL read_only = 0")
	newEnv(t, at(primary.Addr())).create("dan@example.test")
	repoint(primary)
	e.current().(*hosts).all[0].probeDB.SetConnMaxLifetime(time.Nanosecond)
	e.await("moved back", func(h Health) bool { return h.Failovers == 2 })
	everywhere("dan@example.test")
}
