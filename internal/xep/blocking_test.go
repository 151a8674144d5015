package xep_test

import (
	"testing"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const blocklist = "<blocklist xmlns='urn:xmpp:blocking'/>"

func TestBlockListIsPushedToThoseWhoAskedForIt(t *testing.T) { // XEP-0191 §3.2 to §3.5
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.Contacts = 3 }))
	desk, phone := srv.Login("ana/desk"), srv.Login("ana/phone")
	phone.Get("", blocklist)
	for _, jid := range []string{"Ben@localhost", "ben@localhost", "spam.example", "cat@localhost/x"} {
		block(desk, "block", jid)
	}
	phone.Await("<iq type='set'><block xmlns='urn:xmpp:blocking'><item jid='ben@localhost'/></block></iq>")
	desk.Never("<iq/>")
	for children, condition := range map[string]string{"": "bad-request", "<item jid='@'/>": "jid-malformed", "<item jid='dan@localhost'/>": "policy-violation"} {
		refused(t, desk.IQ("set", "", "<block xmlns='urn:xmpp:blocking'>"+children+"</block>"), condition)
	}
	equal(t, "list", attributes(phone.Get("", blocklist).Child("blocklist"), "jid"), "ben@localhost cat@localhost/x spam.example")

	const push = "<iq type='set'><unblock xmlns='urn:xmpp:blocking'/></iq>"
	block(desk, "unblock", "spam.example")
	equal(t, "unblocked", attributes(phone.Await(push).Child("unblock"), "jid"), "spam.example")
	desk.Set("", "<unblock xmlns='urn:xmpp:blocking'/>")
	equal(t, "all unblocked", attributes(phone.Await(push).Child("unblock"), "jid"), "")
	equal(t, "list", attributes(phone.Get("", blocklist).Child("blocklist"), "jid"), "")
}

func TestBlockingStopsStanzasBothWays(t *testing.T) { // XEP-0191 §3.3, §3.4
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := wanting(srv.Endpoint, "ana", "mood"), wanting(srv.Endpoint, "ben", "mood")
	block(ana, "block", "ben@localhost")
	ben.Await("<presence from='%s' type='unavailable'/>", ana.JID)
	ana.Await("<presence from='%s' type='unavailable'/>", ben.JID)
	ana.Drain()
	ben.Drain()

	for _, c := range []*xmpptest.Client{ana, ben} {
		c.Send("<presence><show>away</show></presence>")
		publish(c, "mood", "cross", "access_model=open")
	}
	for _, typ := range []string{"", "type='probe'", "type='subscribe'"} {
		ben.Send("<presence to='ana@localhost' %s/>", typ)
	}
	for _, from := range []string{ana.JID, ana.Bare()} {
		ben.Never("<presence from='%s'/>", from)
	}
	ben.Never(event("ana", ""))
	chat(ben, ana.JID, "hello")
	refused(t, ben.Await("<message type='error'/>"), "service-unavailable")
	for _, e := range ana.Drain() {
		if from := e.Attr["from"]; from != ana.JID && from != ana.Bare() {
			t.Fatalf("ana got %v", e)
		}
	}
	chat(ana, ben.JID, "hello")
	refused(t, ana.Await("<message/>"), "not-acceptable", "blocked")

	block(ana, "unblock", "ben@localhost")
	ben.Await("<presence from='%s'><show>away</show></presence>", ana.JID)
	ana.Await("<presence from='%s'><show>away</show></presence>", ben.JID)
}

func TestBlockedContactLearnsNoMoreThanOfNoAccount(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Online("ana/desk"), srv.Online("ben"), srv.Online("dan")
	ana.Set("", vCard("<FN>Ana</FN>"))
	publish(ana, "mood", "glad", "access_model=open")
	dan.Set("ana@localhost", pubsub("<subscribe node='mood' jid='dan@localhost'/>"))
	dan.Await(news("ana", "mood", "glad"))
	block(ana, "block", "ben@localhost")
	block(ana, "block", "dan@localhost")
	publish(ana, "mood", "cross")
	dan.Never("<message/>")

	view := func(bare string) (all string) {
		for _, jid := range []string{bare, bare + "/desk"} {
			all += answers(ben, jid, infoQuery, itemsQuery, lastQuery, vCardQuery, pubsub("<items node='mood'/>"), "<ping xmlns='urn:xmpp:ping'/>")
			chat(ben, jid, "hello")
			all += ben.Await("<message type='error'/>").Child("error").String()
		}
		return all
	}
	equal(t, "while she is online", view("ana@localhost"), view("nobody@localhost"))
	ana.Close()
	equal(t, "while she is offline", view("ana@localhost"), view("nobody@localhost"))
}

func TestBlockingDropsMessagesThatWereWaiting(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben", "dan"))
	for _, name := range []string{"dan", "ben"} {
		c := srv.Login(name)
		chat(c, "ana@localhost", name)
		c.Sync()
	}
	ana := srv.Login("ana")
	block(ana, "block", "dan@localhost")
	ana.Send("<presence/>")
	equal(t, "the first", ana.Await("<message/>").Child("body").Text, "ben")
}
