package xep_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func TestOfflineMessagesComeOnceInOrderAndDated(t *testing.T) { // XEP-0160 §2, XEP-0203
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock())
	ana, sent := srv.Login("ana/desk"), srv.Clock.Now().UTC().Format(time.RFC3339)
	for i := range 3 {
		chat(ana, "ben@localhost", strconv.Itoa(i))
	}
	ana.Never("<message/>")
	srv.Advance(time.Minute)

	ben := srv.Login("ben")
	ben.Send("<presence><priority>-1</priority></presence>")
	ben.Never("<message/>")
	ben.Send("<presence/>")
	for i := range 3 {
		matches(t, ben.Await("<message/>"), "<message from='%s'><body>%d</body><delay xmlns='urn:xmpp:delay' from='localhost' stamp='%s'/></message>", ana.JID, i, sent)
	}
	ben.Close()

	chat(ana, "ben@localhost", "later")
	ana.Sync()
	equal(t, "the next login's first", srv.Online("ben").Await("<message/>").Child("body").Text, "later")
}

func TestOfflineMessagesAreNotOvertakenAndExceedNoOutputLimit(t *testing.T) {
	const stored, live = 60, 20
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled(), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 64 << 10 }))
	ana, ben := srv.Login("ana"), srv.Login("ben")
	for i := range stored {
		chat(ana, "ben@localhost", strconv.Itoa(i)+strings.Repeat(" ", 4<<10))
	}
	ana.Sync()
	ben.Send("<presence/>")
	for i := range live {
		chat(ana, "ben@localhost", strconv.Itoa(stored+i))
	}
	for i := range stored + live {
		equal(t, "message", strings.TrimSpace(ben.Await("<message/>").Child("body").Text), strconv.Itoa(i))
	}
	ana.Never("<message/>")
	ben.Never("<message/>")
}

func TestOfflineKeepsOnlyWhatIsWorthReadingLater(t *testing.T) { // XEP-0160 §3, XEP-0334
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ana := srv.Login("ana")
	ana.Send("<message to='ben@localhost' type='headline'><body>news</body></message>")
	ana.Send("<message to='ben@localhost' type='chat'><composing xmlns='http://jabber.org/protocol/chatstates'/></message>")
	ana.Send("<message to='ben@localhost' type='chat'><body>brief</body><no-store xmlns='urn:xmpp:hints'/></message>")
	chat(ana, "ben@localhost", "kept")
	ana.Never("<message/>")
	equal(t, "the first", srv.Online("ben").Await("<message/>").Child("body").Text, "kept")
}

func TestOfflineStoreThatIsFullBounces(t *testing.T) { // XEP-0160 §2
	for name, limit := range map[string]xmpptest.Option{
		"count": xmpptest.Limits(func(l *limits.Limits) { l.OfflineMessages = 2 }), "bytes": quota(6_000),
	} {
		t.Run(name, func(t *testing.T) {
			srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"), limit)
			ana := srv.Login("ana")
			send := func(id int) {
				ana.Send("<message to='ben@localhost' id='%d'><body>%s</body></message>", id, strings.Repeat("x", 1_000))
			}
			for id := range 3 {
				send(id)
			}
			bounce := ana.Await("<message/>")
			refused(t, bounce, "service-unavailable")
			equal(t, "the bounced one", bounce.Attr["id"], "2")

			ben := srv.Online("ben")
			ben.Await("<message id='1'/>")
			ben.Close()
			send(3)
			ana.Never("<message/>")
			equal(t, "once there is room", srv.Online("ben").Await("<message/>").Attr["id"], "3")
		})
	}
}
