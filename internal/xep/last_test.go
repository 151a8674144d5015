package xep_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestLastActivity(t *testing.T) { // XEP-0012 §3, §5
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), xmpptest.FakeClock())
	ben := srv.Login("ben")
	refused(t, ben.IQ("get", "ana@localhost", lastQuery), "item-not-found")
	ana := srv.Online("ana")
	srv.Advance(10 * time.Second)
	equal(t, "while online", ben.Get("ana@localhost", lastQuery).Child("query").Attr["seconds"], "0")
	refused(t, srv.Login("dan").IQ("get", "ana@localhost", lastQuery), "forbidden")

	ana.Send("<presence type='unavailable'><status>Out &amp; about</status></presence>")
	ana.Close()
	srv.Advance(30 * time.Second)
	matches(t, ben.Get("ana@localhost", lastQuery), "<iq><query xmlns='jabber:iq:last' seconds='30'>Out &amp; about</query></iq>")
	equal(t, "uptime", ben.Get("localhost", lastQuery).Child("query").Attr["seconds"], "40")
}

func TestLastActivityOutlivesARestart(t *testing.T) {
	data := xmpptest.DataDir(t.TempDir())
	first := xmpptest.Start(t, data, xmpptest.Mutual("ana", "ben"))
	first.Online("ana").Close()
	first.Stop()

	second := xmpptest.Start(t, data, xmpptest.FakeClock())
	second.Advance(time.Hour)
	answer := second.Login("ben").Get("ana@localhost", lastQuery)
	if seconds, _ := strconv.Atoi(answer.Child("query").Attr["seconds"]); seconds < 3600 || seconds > 7200 {
		t.Fatalf("an hour later: %v", answer)
	}
}

// crash stops a server so that it can save nothing more.
func crash(srv *xmpptest.Server) {
	_ = srv.Store().Close()
	srv.Stop()
}

// awaitSaved moves the clock on, and waits until the database would give that time for each user after a crash.
func awaitSaved(t *testing.T, srv *xmpptest.Server, d time.Duration, users ...string) time.Time {
	t.Helper()
	srv.Advance(d)
	xmpptest.Eventually(t, "the node has said that it is alive", func() bool {
		return !slices.ContainsFunc(users, func(user string) bool { return stored(t, srv, user).Before(srv.Clock.Now().Truncate(time.Microsecond)) })
	})
	return srv.Clock.Now()
}

func stored(t *testing.T, srv *xmpptest.Server, user string) time.Time {
	visits, err := srv.Store().LastVisits(t.Context(), []string{xmpptest.JID(user)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return visits[xmpptest.JID(user)].At
}

// secondsSince asks for a last activity, with the server's clock set to a time.
func secondsSince(srv *xmpptest.Server, asker *xmpptest.Client, user string, now time.Time) string {
	srv.Advance(now.Sub(srv.Clock.Now()))
	return asker.Get(xmpptest.JID(user), lastQuery).Child("query").Attr["seconds"]
}

func TestLastActivityAfterACrash(t *testing.T) {
	data := xmpptest.DataDir(t.TempDir())
	first := xmpptest.Start(t, data, xmpptest.FakeClock(), xmpptest.Mutual("stays", "leaves", "hides", "ben"))
	first.Online("stays/desk")
	phone, leaves, hides := first.Online("stays/phone"), first.Online("leaves"), first.Online("hides")
	awaitSaved(t, first, 10*time.Second, "stays", "leaves", "hides")
	phone.Close()
	leaves.Close()
	hides.Set("", "<invisible xmlns='urn:xmpp:invisible:1'/>")
	awaitSaved(t, first, 10*time.Second, "stays")
	end := awaitSaved(t, first, 10*time.Second, "stays")
	crash(first)

	second := xmpptest.Start(t, data, xmpptest.FakeClock())
	ben := second.Login("ben")
	for user, want := range map[string]string{"stays": "2", "leaves": "22", "hides": "22"} {
		equal(t, user, secondsSince(second, ben, user, end.Add(2*time.Second)), want)
	}
	xmpptest.Eventually(t, "the dead run is settled", func() bool {
		second.Advance(time.Minute)
		runs, err := second.Store().SilentRuns(t.Context(), end.Add(time.Second))
		return err == nil && runs == nil
	})
	equal(t, "once settled", stored(t, second, "stays").UnixMicro(), end.UnixMicro())
}

func TestLastActivityInACluster(t *testing.T) {
	db, bus := testenv.MariaDB(t).URL(t), testenv.NATS(t).URL()
	options := []xmpptest.Option{
		xmpptest.Mutual("stays", "leaves", "moves", "ben"), xmpptest.Database(db), xmpptest.FakeClock(),
		xmpptest.Set(func(s *config.Settings) { s.NATS = bus }),
	}
	a, b := xmpptest.Start(t, options...), xmpptest.Start(t, options...)
	ben, stays, leaves, moves := b.Online("ben"), a.Online("stays"), a.Online("leaves"), a.Online("moves")
	for _, c := range []*xmpptest.Client{stays, leaves, moves} {
		ben.Await("<presence from='%s'/>", c.JID)
	}
	id := moves.EnableResumption()
	left := awaitSaved(t, a, 10*time.Second, "stays", "leaves", "moves")
	b.Advance(left.Sub(b.Clock.Now()))

	t.Log("a departure that is not saved yet is known on the other node")
	leaves.Send("<presence type='unavailable'><status>Out</status></presence>")
	ben.Await("<presence from='%s' type='unavailable'/>", leaves.JID)
	matches(t, ben.Get("leaves@localhost", lastQuery), "<iq><query xmlns='jabber:iq:last'>Out</query></iq>")

	t.Log("a session that moves lasts as long as its new node does")
	moves, _ = b.Resume(moves, id)
	awaitSaved(t, b, 10*time.Second, "moves")
	moves.Close()
	awaitSaved(t, a, 20*time.Second, "stays")
	end := awaitSaved(t, a, 10*time.Second, "stays")
	crash(a)
	ben.Await("<presence from='%s' type='unavailable'/>", stays.JID)
	for user, want := range map[string]string{"stays": "2", "moves": "22", "leaves": "32"} {
		equal(t, user, secondsSince(b, ben, user, end.Add(2*time.Second)), want)
	}
}
