package store

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

// These tests change what holds for a whole server, so they take turns.
func TestServerSettingsAndLocks(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, func(t *testing.T, launch testenv.Start) {
		server := launch(t)
		t.Run("BackupLock", func(t *testing.T) { testBackupLock(t, server) })
		t.Run("HeldCommits", func(t *testing.T) { testHeldCommits(t, server) })
		t.Run("Abandoned", func(t *testing.T) { testAbandonedCallsKeepTheirPlace(t, server) })
		t.Run("InitConnect", func(t *testing.T) { testInitConnect(t, server) })
		t.Run("Increment", func(t *testing.T) { testFeedFollowsTheIncrement(t, server) })
		t.Run("Full", func(t *testing.T) { testFullServerIsNotDown(t, server) })
		t.Run("ReadOnly", func(t *testing.T) { testEachWayToBeReadOnly(t, server) })
	})
}

// mostThreads counts the server's threads for a Store's database, again and again until the result is asked for.
func (e *env) mostThreads(server *testenv.Server) (result func() int) {
	admin, most := server.Admin(e.t), 0
	ctx, stop := context.WithCancel(e.t.Context())
	var counting sync.WaitGroup
	counting.Go(func() {
		for more := true; more; {
			more = pause(ctx, 20*time.Millisecond)
			var n int
			err := admin.QueryRow("SELECT COUNT(*) FROM information_schema.processlist WHERE db = ?", must(ParseURL(e.url))[0].DBName).Scan(&n)
			if most = max(most, n); err != nil {
				e.t.Error(err)
			}
		}
	})
	e.t.Cleanup(counting.Wait)
	return func() int {
		stop()
		counting.Wait()
		return most
	}
}

const allConnections = readConnections + writeConnections + 2

func testBackupLock(t *testing.T, server *testenv.Server) {
	e, ctx := newEnv(t, Options{URL: server.URL(t)}), t.Context()
	e.create(ana)
	e.setTimeout(2 * time.Second)
	backup := server.Admin(t)
	must(backup.Exec("FLUSH TABLES WITH READ LOCK"))
	threads := e.mostThreads(server)
	for _, err := range together(2*writeConnections, func(int) error { return errOf(e.SetSuspended(ctx, ana, true)) }) {
		equal(t, err != nil, true)
	}
	e.await("locked", func(h Health) bool { return h.Up && !h.Writable && strings.Contains(h.Problem, "lock") })
	is(t, errOf(e.Delete(ctx, ana)), ErrUnavailable)
	if n := threads(); n > allConnections {
		t.Errorf("the server had %d threads", n)
	}
	e.setTimeout(time.Minute)
	imported := make(chan error, 1) // no client waits for an import, so it outlasts the lock
	go func() { imported <- errOf(e.Import(ctx, []account.Dump{{JID: ben}}, false)) }()
	must(e.open().Load(ctx, ana)) // a node may start meanwhile
	check(t, backup.Close())
	check(t, <-imported)
	e.await("writable", writable)
	equal(t, e.load(ana).Suspended, false)
	must(e.Delete(ctx, ana))
}

// Here every statement runs, and only COMMIT waits: for mariabackup, or for a semi-synchronous replica that has gone.
func testHeldCommits(t *testing.T, server *testenv.Server) {
	hold, release := "BACKUP STAGE START; BACKUP STAGE BLOCK_COMMIT", "BACKUP STAGE END"
	if server.IsMySQL() {
		hold = "INSTALL PLUGIN rpl_semi_sync_source SONAME 'semisync_source.so';" +
			"SET GLOBAL rpl_semi_sync_source_timeout = 3600000, GLOBAL rpl_semi_sync_source_enabled = 1"
		release = "SET GLOBAL rpl_semi_sync_source_enabled = 0"
	}
	e, admin := newEnv(t, Options{URL: server.URL(t)}), server.Admin(t)
	e.create(ana)
	must(admin.Exec(hold))
	letGo := sync.OnceFunc(func() { must(admin.Exec(release)) })
	defer letGo()
	e.setTimeout(time.Second)
	e.await("locked", func(h Health) bool {
		_, _ = e.SetSuspended(t.Context(), ana, true)
		return h.Hosts[0].State == "locked"
	})
	e.setTimeout(time.Minute)
	letGo()
	e.await("writable", writable) // with no further write of ours
	must(e.Delete(t.Context(), ana))
}

// The server goes on with a statement whose caller has left, whatever it waits for.
func testAbandonedCallsKeepTheirPlace(t *testing.T, server *testenv.Server) {
	e := newEnv(t, Options{URL: server.URL(t)})
	e.create(ana)
	other := server.Admin(t)
	must(other.Exec("BEGIN; SELECT id FROM " + must(ParseURL(e.url))[0].DBName + ".accounts FOR UPDATE"))
	threads := e.mostThreads(server)
	together(writeConnections, func(int) error {
		for range 8 {
			ctx, cancel := context.WithTimeout(t.Context(), 250*time.Millisecond)
			_, _ = e.SetSuspended(ctx, ana, true)
			cancel()
		}
		return nil
	})
	if n := threads(); n > allConnections {
		t.Errorf("the server had %d threads", n)
	}
	check(t, other.Close())
	must(e.Delete(t.Context(), ana))
}

func testInitConnect(t *testing.T, server *testenv.Server) {
	defer server.Exec(t, "SET GLOBAL init_connect = ''")
	for _, statement := range []string{
		"SET collation_connection = utf8_unicode_ci", "SET NAMES gbk", "SET character_set_results = latin1",
		"SET sql_select_limit = 1", "SET completion_type = 1",
	} {
		server.Exec(t, "SET GLOBAL init_connect = '"+statement+"'")
		e := newEnv(t, Options{URL: server.URL(t)})
		const name = "Mum 😀 中\\'"
		e.create(ana)
		must(e.UpdatePair(t.Context(), ana, ben, func(p *account.Pair) error {
			p.User.Contact.State, p.User.Contact.Name = account.Listed, name
			return nil
		}))
		equal(t, e.load(ana).Contacts, []account.Contact{{JID: ben, State: account.Listed, Name: name}})
		// No transaction was left open for this to join.
		check(t, e.retry(t.Context(), time.Minute, true, func(t *tx) error { return t.exec("DELETE FROM contacts") }))
		equal(t, e.count("contacts"), 0)
	}
}

func testFeedFollowsTheIncrement(t *testing.T, server *testenv.Server) {
	o := Options{URL: server.URL(t)}
	// with returns a node whose connections take ids in that way.
	with := func(increment int) *env {
		server.Exec(t, fmt.Sprint("SET GLOBAL auto_increment_increment = ", increment))
		node := newEnv(t, o)
		first, second := node.hold(""), node.hold("")
		first(nil)
		second(nil)
		return node
	}
	defer server.Exec(t, "SET GLOBAL auto_increment_increment = 1")
	e := with(3)
	feed, made := must(e.Feed(t.Context())), 0
	// overtaken has a node commit an id after the next one.
	overtaken := func(node *env) {
		t.Helper()
		made++
		node.create(fmt.Sprint(made, "a@x"))
		commit := node.hold("late")
		node.create(fmt.Sprint(made, "b@x"))
		poll(t, feed)
		commit(nil)
		equal(t, poll(t, feed), []account.Change{{JID: "late"}})
	}
	overtaken(e)
	one := with(1)
	overtaken(one)
	two := with(2)
	overtaken(one) // whose connections still count by one

	t.Log("once it has settled, the ids that it skips cost nothing")
	e.elapsed.Add(int64(gapLife + time.Second))
	must(two.Import(t.Context(), population(0, 2*maxGaps, 2*maxGaps, 0), false))
	equal(t, len(poll(t, feed)), 2*maxGaps)
	overtaken(two)
}

// A probe that needs a new connection may find no room, while the other connections work.
func testFullServerIsNotDown(t *testing.T, server *testenv.Server) {
	e := newEnv(t, Options{URL: server.URL(t)})
	e.create(ana)
	const room = 10 // the least that MariaDB takes
	for range room {
		check(t, server.Admin(t).Ping())
	}
	admin := server.Admin(t)
	must(admin.Exec(fmt.Sprint("SET GLOBAL max_connections = ", room)))
	defer func() { must(admin.Exec("SET GLOBAL max_connections = 500")) }()
	says(t, errOf(Open(t.Context(), e.options)), "Too many connections")
	refusals := func() (n int) {
		check(t, admin.QueryRow("SHOW GLOBAL STATUS LIKE 'Connection_errors_max_connections'").Scan(new(string), &n))
		return n
	}
	staysUp := func() {
		t.Helper()
		before := refusals()
		e.await("refused twice", func(Health) bool { return refusals() >= before+2 })
		e.load(ana)
	}
	e.current().suspect(true)
	staysUp()
	e.current().(*hosts).all[0].probeDB.SetConnMaxLifetime(time.Nanosecond)
	staysUp()
}

func testEachWayToBeReadOnly(t *testing.T, server *testenv.Server) {
	e := newEnv(t, Options{URL: server.URL(t)})
	e.create(ana)
	refuses := func() {
		t.Helper()
		e.await("read-only", func(h Health) bool { return h.Hosts[0].State == "read-only" })
		says(t, errOf(e.Delete(t.Context(), ana)), "read-only")
		says(t, errOf(Open(t.Context(), e.options)), "read-only")
		e.load(ana)
		testReadOnlyOnAReplica(t, e.options)
	}
	server.Reconfigure("--transaction-read-only")
	refuses()
	server.Reconfigure("--innodb-read-only") // as Aurora's readers are
	refuses()
}
