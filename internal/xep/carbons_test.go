package xep_test

import (
	"testing"

	"xmppd/internal/xmpptest"
)

func carbon(direction, body string) string {
	return "<message from='ana@localhost'><" + direction + " xmlns='urn:xmpp:carbons:2'><forwarded xmlns='urn:xmpp:forward:0'>" +
		"<message xmlns='jabber:client' from='*' to='*'><body>" + body + "</body></message></forwarded></" + direction + "></message>"
}

func withCarbons(e xmpptest.Endpoint, who string) *xmpptest.Client {
	c := e.Online(who)
	c.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	return c
}

func TestCarbonsCopyBothDirectionsOnce(t *testing.T) { // XEP-0280 §7, §8
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	desk, phone, plain, ben := withCarbons(srv.Endpoint, "ana/desk"), withCarbons(srv.Endpoint, "ana/phone"), srv.Online("ana/plain"), srv.Online("ben")
	chat(desk, ben.JID, "out")
	phone.Await(carbon("sent", "out"))
	chat(ben, desk.JID, "in")
	phone.Await(carbon("received", "in"))
	desk.Await("<message><body>in</body></message>")
	plain.Never("<message/>")

	chat(ben, "ana@localhost", "all")
	ben.Sync()
	for _, c := range []*xmpptest.Client{desk, phone} {
		c.Await("<message><body>all</body></message>")
		c.Never("<message/>")
	}
	ben.Close()
	chat(desk, "ben@localhost", "stored")
	phone.Await(carbon("sent", "stored"))

	phone.Set("", "<disable xmlns='urn:xmpp:carbons:2'/>")
	chat(desk, "ben@localhost", "off")
	desk.Sync()
	phone.Never("<message/>")
}

func TestCarbonsLeaveOutWhatIsNotConversation(t *testing.T) { // XEP-0280 §6.1, §9, §11
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben", "dan"), blocks("ana", "dan"))
	desk, phone, ben, dan := srv.Online("ana/desk"), withCarbons(srv.Endpoint, "ana/phone"), srv.Online("ben"), srv.Online("dan")
	for _, rest := range []string{
		"type='chat'><body>x</body><private xmlns='urn:xmpp:carbons:2'/>", "type='chat'><no-copy xmlns='urn:xmpp:hints'/>",
		"type='groupchat'><body>x</body>", "type='headline'><body>x</body>", "><other xmlns='test:other'/>",
		"type='chat'><sent xmlns='urn:xmpp:carbons:2'/>",
	} {
		ben.Send("<message to='%s' %s</message>", desk.JID, rest)
		desk.Await("<message/>")
	}
	chat(dan, desk.JID, "blocked")
	dan.Sync()
	ben.Sync()
	phone.Never("<message/>")
	ben.Send("<message to='%s'><received xmlns='urn:xmpp:receipts' id='1'/></message>", desk.JID)
	phone.Await("<message><received xmlns='urn:xmpp:carbons:2'/></message>")
}
