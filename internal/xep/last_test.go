package xep_test

import (
	"strconv"
	"testing"
	"time"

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
