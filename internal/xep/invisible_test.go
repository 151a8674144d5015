package xep_test

import (
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

const (
	hide   = "<invisible xmlns='urn:xmpp:invisible:1' probe='true'/>"
	reveal = "<visible xmlns='urn:xmpp:invisible:1'/>"
)

func TestInvisibleUserSeesAndIsNotSeen(t *testing.T) { // XEP-0186 §3
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben", "cat"))
	ben, cat, ana := srv.Online("ben"), srv.Online("cat"), srv.Login("ana")
	refused(t, ana.IQ("set", "", "<invisible xmlns='urn:xmpp:invisible:1' probe='perhaps'/>"), "bad-request")
	ana.Set("", "<invisible xmlns='urn:xmpp:invisible:1' probe='false'/>")
	ana.Never("<presence from='%s'/>", ben.JID)
	ana.Set("", hide)
	ana.Await("<presence from='%s'/>", ben.JID)
	ana.Send("<presence><show>away</show></presence>")
	chat(ben, "ana@localhost", "there?")
	ana.Await("<message><body>there?</body></message>")

	ana.Send("<presence to='cat@localhost'/><presence type='unavailable'/>")
	cat.Await("<presence from='%s' type='!'/>", ana.JID)
	cat.Await("<presence from='%s' type='unavailable'/>", ana.JID)
	ana.Set("", reveal)
	ben.Never("<presence from='%s'/>", ana.JID)
	ana.Send("<presence/>")
	ben.Await("<presence from='%s' type='!'/>", ana.JID)
	ana.Set("", hide)
	ben.Await("<presence from='%s' type='unavailable'/>", ana.JID)
	ana.Close()
	ben.Never("<presence from='%s'/>", ana.JID)
}

func TestInvisibleUserAnswersLikeOneWhoLeft(t *testing.T) { // XEP-0186 §3.1.1
	srv := xmpptest.Start(t, xmpptest.Mutual("ben", "ana"), xmpptest.Mutual("ben", "cat"), xmpptest.FakeClock())
	ana, cat, ben := srv.Online("ana"), srv.Online("cat"), srv.Online("ben")
	ana.Set("", hide)
	cat.Close()
	srv.Advance(40 * time.Second)
	again := srv.Login("ana/again")
	again.Set("", hide)
	again.Close()
	ben.Drain()

	view := func(jid string) string {
		ben.Send("<presence type='probe' to='%s'/>", jid)
		for _, typ := range []string{"chat", "headline", "groupchat"} {
			ben.Send("<message type='%s' to='%s'><active xmlns='http://jabber.org/protocol/chatstates'/></message>", typ, jid)
		}
		all := answers(ben, jid, lastQuery, infoQuery, itemsQuery, vCardQuery, pubsub("<items node='mood'/>"), "<ping xmlns='urn:xmpp:ping'/>")
		for _, e := range ben.Drain() {
			delete(e.Attr, "from")
			all += e.String()
		}
		return all
	}
	equal(t, "ben's view", view("ana@localhost"), view("cat@localhost"))
	equal(t, "seconds", ben.Get("ana@localhost", lastQuery).Child("query").Attr["seconds"], "40")
}

func TestMessageToAnInvisibleResourceIsAnsweredAsIfItWereOffline(t *testing.T) { // XEP-0186 §3.1.1
	srv := xmpptest.Start(t, xmpptest.Users("ana", "cat", "stranger"))
	ana, stranger := srv.Online("ana/phone"), srv.Login("stranger")
	ana.Set("", hide)
	answer := func(to, kind string) (condition string) {
		stranger.Send("<message to='%s' type='%s' id='m'/>", to, kind)
		for _, e := range stranger.Drain() {
			condition += e.Condition()
		}
		return condition
	}
	for _, kind := range []string{"normal", "chat", "groupchat", "headline", "error"} {
		if invisible, offline := answer(ana.JID, kind), answer("cat@localhost/phone", kind); invisible != offline {
			t.Errorf("a message of type %s gets %q, but %q if she is offline", kind, invisible, offline)
		}
		ana.Await("<message type='%s'/>", kind)
	}
	asleep := srv.Login("ana/asleep")
	asleep.Set("", hide)
	asleep.EnableResumption()
	asleep.Drop()
	xmpptest.Eventually(t, "it is detached", func() bool { return srv.Metric(`xmppd_streams{state="detached"}`) == 1 })
	refused(t, stranger.IQ("get", asleep.JID, "<ping xmlns='urn:xmpp:ping'/>"), "service-unavailable")

	ana.Send("<presence to='%s'/>", stranger.JID)
	stranger.Await("<presence/>")
	if got := answer(ana.JID, "groupchat"); got != "" {
		t.Errorf("someone she has shown herself to gets %q", got)
	}
}

func TestInvisibleUsersItemsWaitUntilSheShowsHerself(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), xmpptest.FakeClock())
	ana, ben, dan := wanting(srv.Endpoint, "ana", "mood"), wanting(srv.Endpoint, "ben", "mood"), srv.Online("dan")
	ana.Set("", pubsub("<create node='mood'/><configure>%s</configure>", form("node_config", "access_model=open")))
	dan.Set("ana@localhost", pubsub("<subscribe node='mood' jid='dan@localhost'/>"))
	ana.Set("", hide)
	left := srv.Clock.Now().UTC().Format(time.RFC3339)
	srv.Advance(time.Minute)

	publish(ana, "mood", "shy")
	ana.Await(news("ana", "mood", "shy"))
	ben.Never("<message/>")
	dan.Never("<message/>")
	equal(t, "its date", wanting(srv.Endpoint, "ben", "mood").Await(news("ana", "mood", "shy")).Child("delay").Attr["stamp"], left)

	ana.Set("", reveal)
	ana.Send("<presence/>")
	ben.Await(news("ana", "mood", "shy"))
	dan.Await(news("ana", "mood", "shy"))
}
