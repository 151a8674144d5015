package e2e

import (
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

func TestBroadcastFollowsTheSubscription(t *testing.T) { // RFC 6121 §4.2, §4.4
	srv := start(t, xmpptest.Related("ana", "fan", account.From), xmpptest.Related("ana", "idol", account.To), xmpptest.Users("stranger"))
	fan, idol, stranger := srv.Online("fan/a"), srv.Online("idol/a"), srv.Online("stranger/a")
	own, unavailable := srv.Online("ana/phone"), srv.Login("fan/silent")
	ana := srv.Login("ana/desk")
	ana.Never(`<presence/>`)

	const payload = `<show>dnd</show><status>busy</status><priority>5</priority><x xmlns='urn:example:x' a='b'/>`
	ana.Send(`<presence id='p1'>` + payload + `</presence>`)
	for _, c := range []*xmpptest.Client{ana, own, fan} {
		c.Await(`<presence from='ana@localhost/desk' to='*' id='p1'>` + payload + `</presence>`)
	}
	ana.Await(available, idol.JID)
	ana.Await(available, own.JID)
	ana.Never(available, fan.JID)
	for _, c := range []*xmpptest.Client{idol, stranger, unavailable} {
		c.Never(`<presence from='ana@localhost/desk'/>`)
	}

	ana.Send(status("free"))
	fan.Await(status("free"))
	ana.Never(available, idol.JID) // only initial presence probes
	srv.Online("fan/late").Await(`<presence from='ana@localhost/desk'><status>free</status></presence>`)
}

func TestEveryWayOfLeavingGoesUnavailable(t *testing.T) { // RFC 6121 §4.5.2
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben := srv.Online("ben/phone")
	for _, leave := range []func(*xmpptest.Client){
		(*xmpptest.Client).Close,
		(*xmpptest.Client).Drop,
		func(c *xmpptest.Client) { c.Send(`<<`) },
		func(c *xmpptest.Client) { c.Send(`<message><bo`); c.Drop() },
	} {
		ana := srv.Online("ana")
		ben.Await(available, ana.JID)
		leave(ana)
		ben.Await(gone, ana.JID)
	}
	silent := srv.Login("ana/silent")
	silent.Close()
	ben.Never(gone, silent.JID)
}

func TestUnavailableEndsThePresenceSessionOnly(t *testing.T) { // RFC 6121 §4.5
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	ana.Send(`<presence type='unavailable'><status>lunch</status></presence>`)
	ben.Await(`<presence from='ana@localhost/desk' type='unavailable'><status>lunch</status></presence>`)
	ana.Await(gone, ana.JID)

	ben.Send(status("meanwhile"))
	ben.Sync()
	ana.Never(status("meanwhile"))
	ana.Send(`<presence/>`)
	ana.Await(status("meanwhile"))
}

func TestDirectedPresence(t *testing.T) { // RFC 6121 §4.6
	srv := start(t, xmpptest.Users("ana", "ben", "cy"), xmpptest.Mutual("ana", "friend"))
	ben, laptop, cy, friend := srv.Online("ben/phone"), srv.Online("ben/laptop"), srv.Online("cy/tv"), srv.Online("friend/a")
	ana := srv.Online("ana/desk")
	ana.Send(`<presence to='ben@localhost'/><presence to='cy@localhost/tv'/><presence to='friend@localhost'><status>for you</status></presence>`)
	ben.Await(`<presence from='ana@localhost/desk' to='ben@localhost'/>`)
	laptop.Await(available, ana.JID)
	cy.Await(available, ana.JID)
	friend.Await(status("for you"))

	ana.Send(status("for contacts") + `<presence to='cy@localhost/tv' type='unavailable'/>`)
	friend.Await(status("for contacts"))
	cy.Await(gone, ana.JID)
	ben.Never(status("for contacts"))

	ana.Close()
	ben.Await(gone, ana.JID)
	laptop.Await(gone, ana.JID)
	friend.Await(gone, ana.JID)
	cy.Never(gone, ana.JID)
}

func TestDirectedPresenceWithoutInitialPresence(t *testing.T) { // RFC 6121 §4.6.3, case 3
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben, ana := srv.Online("ben/phone"), srv.Login("ana/desk")
	ana.Send(`<presence to='ben@localhost'/>`)
	ben.Await(available, ana.JID)
	ana.Drop()
	ben.Await(gone, ana.JID)
}

func TestProbeAnswersASubscriber(t *testing.T) { // RFC 6121 §4.3.2
	srv := start(t, xmpptest.Mutual("ana", "ben", "away"))
	desk, phone, ben := srv.Online("ana/desk"), srv.Online("ana/phone"), srv.Online("ben/a")
	desk.Send(status("working"))
	desk.Sync()
	ben.Drain()
	ben.Send(`<presence to='ana@localhost' type='probe'/>`)
	ben.Await(status("working"))
	ben.Await(available, phone.JID)

	ben.Send(`<presence to='ana@localhost/phone' type='probe'/><presence to='away@localhost' type='probe'/>`)
	ben.Await(available, phone.JID)
	ben.Await(gone, "away@localhost")
	ben.Never(available, desk.JID)
	desk.Never(`<presence type='probe'/>`)
}

func TestProbeTellsAStrangerNothing(t *testing.T) { // RFC 6121 §4.3.2, §4.6.6, §11
	srv := start(t, xmpptest.Users("online", "offline", "spy"))
	online, spy := srv.Online("online/desk"), srv.Online("spy/a")
	spy.Drain()
	answers := map[string]bool{}
	for _, to := range []string{"online@localhost", "online@localhost/desk", "offline@localhost", "nobody@localhost"} {
		spy.Send(`<presence to='%s' type='probe'/>`, to)
		var answer string
		for _, e := range spy.Drain() {
			want(t, e, `<presence type='unsubscribed' from='`+xmpptest.JID(to)+`'/>`)
			answer += e.Attr["type"]
		}
		answers[answer] = true
	}
	if len(answers) != 1 {
		t.Errorf("the answers differ: %v", answers)
	}

	online.Send(status("private") + `<presence to='spy@localhost'/>`)
	spy.Await(available, online.JID)
	spy.Send(`<presence to='online@localhost/desk' type='probe'/>`)
	if e := spy.Await(available, online.JID); len(e.Children) > 0 {
		t.Errorf("directed presence earns mere availability, not %v", e)
	}
}
