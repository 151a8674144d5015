package xep_test

import (
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestExtensionsAcrossNodesAndThroughAnOutage(t *testing.T) {
	db := testenv.MariaDB(t)
	bus, err := natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, NoSigs: true, NoLog: true})
	if err != nil {
		t.Fatal(err)
	}
	bus.Start()
	t.Cleanup(bus.Shutdown)
	if !bus.ReadyForConnections(xmpptest.Patience) {
		t.Fatal("NATS did not start")
	}
	options := []xmpptest.Option{
		xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), xmpptest.Database(db.URL(t)),
		xmpptest.Set(func(s *config.Settings) { s.NATS = bus.ClientURL() }),
	}
	a, b := xmpptest.Start(t, options...).Endpoint, xmpptest.Start(t, options...).Endpoint
	ana, ben, dan := a.Online("ana/desk"), wanting(b, "ben", "mood"), b.Online("dan")
	ben.Await("<presence from='%s'/>", ana.JID)

	t.Log("PEP crosses nodes, to contacts and to strangers who have subscribed")
	publish(ana, "mood", "glad", "access_model=open")
	ben.Await(news("ana", "mood", "glad"))
	dan.Set("ana@localhost", pubsub("<subscribe node='mood' jid='dan@localhost'/>"))
	publish(ana, "mood", "calm")
	ben.Await(news("ana", "mood", "calm"))
	dan.Await(news("ana", "mood", "calm"))
	phone := wanting(b, "ana/phone", "mood")
	phone.Await(news("ana", "mood", "calm"))

	t.Log("an avatar reaches the presence of a resource on another node")
	ana.Await("<presence from='%s'/>", phone.JID)
	ana.Set("", vCard(photo("face")))
	ben.Await("<presence from='%s'>%s</presence>", phone.JID, update(hashOf("face")))
	matches(t, dan.Get("ana@localhost", vCardQuery), "<iq>%s</iq>", vCard(photo("face")))

	t.Log("an item that is kept in memory changes on every node before its owner is answered")
	for _, nick := range []string{"Ana", "Anna"} {
		publish(ana, nsNick, nick)
		reader := wanting(b, "ben/nick", nsNick)
		matches(t, reader.Await("<message/>"), "%s", news("ana", nsNick, nick))
		reader.Close()
	}
	tablet := b.Online("ana/tablet")
	matches(t, ben.Await("<presence from='%s'/>", tablet.JID), "<presence>%s</presence>", update(hashOf("face")))

	t.Log("carbons cross nodes")
	ana.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	ana.Send("<presence id='on'/>")
	phone.Await("<presence id='on'/>")
	chat(ben, phone.JID, "in")
	ana.Await(carbon("received", "in"))

	t.Log("a block holds on the other node")
	block(ana, "block", "ben@localhost")
	publish(ana, "mood", "cross")
	phone.Await(news("ana", "mood", "cross"))
	ben.Never(news("ana", "mood", "cross"))
	block(ana, "unblock", "ben@localhost")

	t.Log("without the database a login is not held up, and its last items follow")
	db.Kill()
	late := wanting(b, "ben/late", "mood")
	late.Await("<presence from='%s'/>", ana.JID)
	late.Never("<message/>")
	equal(t, "a write", ana.IQ("set", "", publication("mood", "lost", note("lost"))).Child("error").Attr["type"], "wait")
	db.Restart()
	late.Await(news("ana", "mood", "cross"))
}
