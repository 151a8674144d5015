package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestDatabaseOutage(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, func(t *testing.T, launch testenv.Start) {
		db := launch(t)
		t.Run("KilledOrFrozen", func(t *testing.T) { testDatabaseOutage(t, db) })
		t.Run("ReadingPauses", func(t *testing.T) { testReadingPausesWhileAStreamWaits(t, db) })
	})
}

func testDatabaseOutage(t *testing.T, db *testenv.Server) {
	crowd := names("user", 12)
	srv := xmpptest.StartProcess(t, xmpptest.Database(db.URL(t)), xmpptest.Unthrottled(),
		xmpptest.Mutual(crowd...), xmpptest.Mutual("ana", "ben"), xmpptest.Users("cached", "cold0", "cold1", "away"),
		xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = 2 * time.Second }))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	srv.Login("cached").Close()
	stop := keepBusy(t, srv.Endpoint, crowd)
	defer stop()

	for i, outage := range []struct{ begin, end func() }{{db.Kill, db.Restart}, {db.Freeze, db.Thaw}} {
		outage.begin()
		round := fmt.Sprint(i)
		// These wait for the database together, and hold up nobody meanwhile.
		cold, writer, sender := srv.Connect("cold"+round), srv.Login("ana"), srv.Login("ben")
		cold.Send(xmpptest.Auth("cold"+round, xmpptest.Password))
		writer.Send(`<iq type='set' id='w'>` + rosterItem(`<item jid='during@localhost'/>`) + `</iq>`)
		sender.Send(chat("away@localhost", "to be stored"))

		ana.Send(status(round) + chat(ben.JID, round))
		ben.Await(status(round))
		ben.Await(said(round))
		srv.Online("cached").Close()
		further := srv.Online("ben")
		further.Await(status(round))
		if !further.Roster()["ana@localhost"].Exists() {
			t.Error("a further resource got no roster")
		}

		refused(t, cold.AwaitSASL(), "temporary-auth-failure")
		want(t, writer.Await(`<iq id='w'/>`), `<iq type='error'><error type='wait'/></iq>`)
		sender.Await(`<message type='error'><error type='wait'/></message>`)

		outage.end()
		xmpptest.Eventually(t, "writes resume", func() bool {
			return writer.IQ("set", "", rosterItem(`<item jid='after`+round+`@localhost'/>`)).Attr["type"] == "result"
		})
		ana.Await(rosterPush, `jid='after`+round+`@localhost'`)
		// A probe that ran out of time just as the database came back may yet have it counted as down.
		xmpptest.Eventually(t, "logins resume", func() bool {
			c := srv.Connect("cold" + round)
			defer c.Drop()
			answer := c.Plain("cold"+round, xmpptest.Password)
			if answer.Name != "success" {
				refused(t, answer, "temporary-auth-failure")
			}
			return answer.Name == "success"
		})
	}
}

// keepBusy has users log in, change presence and write to their rosters until stop is called. None may lose its stream,
// be refused a login, or get any error but one that says to wait. Only accounts that are not written to log in: one whose
// change was heard of just before the outage must be read again first, since it may have a new password.
func keepBusy(t *testing.T, at xmpptest.Endpoint, users []string) (stop func()) {
	var stopping atomic.Bool
	var busy sync.WaitGroup
	for pair := range slices.Chunk(users, 2) {
		c, user := at.Online(pair[0]), pair[1]
		at.Online(user).Close()
		busy.Go(func() {
			pace := time.NewTicker(100 * time.Millisecond)
			defer pace.Stop()
			for i := 0; !stopping.Load(); i++ {
				c.Send(status(fmt.Sprint(i)))
				answer := c.IQ("set", "", rosterItem(fmt.Sprintf(`<item jid='pen@localhost' name='%d'/>`, i)))
				if answer.Attr["type"] != "result" {
					want(t, answer, `<iq><error type='wait'/></iq>`)
				}
				at.Online(user).Close()
				c.Drain()
				<-pace.C
			}
		})
	}
	return func() {
		stopping.Store(true)
		busy.Wait()
	}
}

func testReadingPausesWhileAStreamWaits(t *testing.T, db *testenv.Server) {
	srv := xmpptest.StartProcess(t, xmpptest.Database(db.URL(t)), xmpptest.Users("ana"), xmpptest.Unthrottled(), xmpptest.MemoryCap(memoryCap),
		xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = time.Minute }))
	ana := srv.Login("ana")
	db.Freeze()
	ana.Send(`<iq type='set' id='w'>` + rosterItem(`<item jid='pen@localhost'/>`) + `</iq>`)
	spaces, sent := []byte(strings.Repeat(" ", 64<<10)), 0
	for ; sent < memoryCap; sent += len(spaces) { // until TCP stops it
		_ = ana.Conn.SetWriteDeadline(time.Now().Add(time.Second))
		if _, err := ana.Conn.Write(spaces); err != nil {
			break
		}
	}
	if sent >= memoryCap {
		t.Errorf("the server took %d bytes while it could handle none", sent)
	}
	db.Thaw()
	_ = ana.Conn.SetWriteDeadline(time.Time{})
	ana.Await(`<iq type='result' id='w'/>`)
	ana.Sync()
}

func TestPromotionOfAReplica(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testPromotionOfAReplica)
}

// One promotion is met by two services: one lists both hosts, and the other is behind HAProxy.
func testPromotionOfAReplica(t *testing.T, launch testenv.Start) {
	primary, replica := testenv.Replicated(t, launch)
	proxy, repoint := testenv.Proxy(t, primary)
	add := func(c *xmpptest.Client, name string) bool {
		return c.IQ("set", "", rosterItem(`<item jid='`+name+`@localhost'/>`)).Attr["type"] == "result"
	}
	var afterwards []func()
	for _, hosts := range []string{replica.Addr() + "," + primary.Addr(), proxy} {
		url := primary.URL(t)
		replica.CatchUp(t, primary)
		srv := xmpptest.Start(t, xmpptest.Database(strings.Replace(url, primary.Addr(), hosts, 1)), xmpptest.Unthrottled(),
			xmpptest.Mutual("ana", "ben"), xmpptest.Users("cold"))
		ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
		ana.Set("", rosterItem(`<item jid='before@localhost'/>`))

		afterwards = append(afterwards, func() {
			xmpptest.Eventually(t, "writes resume through "+hosts, func() bool { return add(ana, "after") })
			ana.Await(rosterPush, `jid='after@localhost'`)
			ana.Send(status("still here"))
			ben.Await(status("still here"))
			srv.Online("cold")
			xmpptest.Eventually(t, "the failover is counted", func() bool { return srv.Metric("xmppd_database_failovers_total") == 1 })

			// A node that has cached nothing shows what the new primary holds.
			fresh := xmpptest.Start(t, xmpptest.Database(strings.Replace(url, primary.Addr(), replica.Addr(), 1)))
			if roster := fresh.Login("ana").Roster(); !roster["before@localhost"].Exists() || !roster["after@localhost"].Exists() {
				t.Errorf("through %s the new primary got %v", hosts, roster)
			}
		})
	}

	primary.Exec(t, "SET GLOBAL read_only = 1")
	replica.CatchUp(t, primary)
	replica.Promote(t)
	repoint(replica)
	for _, check := range afterwards {
		check()
	}
}
