package cluster

import (
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestPushAcrossNodes(t *testing.T) {
	t.Parallel()
	const (
		enable  = "<enable xmlns='urn:xmpp:push:0' jid='push.localhost' node='phone'/>"
		publish = "<iq type='set' from='localhost'><pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='phone'/></pubsub></iq>"
	)
	bus := testenv.NATS(t).URL()
	s := start(t, testenv.MariaDB(t).URL(t), []string{bus, bus, bus}, xmpptest.Users("ana", "ben", "cy"), xmpptest.Components("push.localhost"),
		xmpptest.Limits(func(l *limits.Limits) { l.ResumeTimeout = time.Millisecond }))
	all, app := s.balanced(), s.at(0).Component("push.localhost")
	for node := range s.nodes {
		heard(app, s.at(node).Login("ben"))
	}
	ben := s.at(1).Online("ben/desk")
	refuse := func(failed int) {
		app.Send("<iq type='error' to='localhost' id='%s'><error type='cancel'><item-not-found xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>",
			app.Await(publish).Attr["id"])
		xmpptest.Eventually(t, "the answer reaches the node that asked", func() bool { return all.Metric(`xmppd_push_total{event="failed"}`) == failed })
		if n := all.Metric(`xmppd_push_total{event="published"}`); n != failed {
			t.Fatalf("%d notifications for %d messages", n, failed)
		}
	}

	t.Log("an account without sessions is woken by the node that took the message")
	cy := s.at(2).Login("cy/phone")
	cy.Set("", enable)
	cy.Close()
	ben.Send(chat, "cy@localhost", "hello")
	refuse(1)

	t.Log("a session keeps its longer time when it moves, and is woken by its own node alone")
	desk, phone := s.at(0).Online("ana/desk"), s.at(1).Online("ana/phone")
	id := phone.EnableResumption()
	phone.Set("", enable)
	phone, _ = s.at(2).Resume(phone, id)
	phone.Sync()
	phone.Drop()
	xmpptest.Eventually(t, "it is detached", func() bool { return s.at(2).Metric(`xmppd_streams{state="detached"}`) == 1 })
	witness := s.at(2).Online("ana/witness")
	witness.EnableResumption()
	witness.Drop()
	desk.Await("<presence type='unavailable' from='%s'/>", witness.JID)
	ben.Send(chat, "ana@localhost", "hello")
	awaitChat(desk, "hello")
	refuse(2)

	t.Log("disabling it from another node ends it")
	desk.Never("<presence type='unavailable' from='%s'/>", phone.JID)
	desk.Set("", "<disable xmlns='urn:xmpp:push:0' jid='push.localhost'/>")
	desk.Await("<presence type='unavailable' from='%s'/>", phone.JID)
}
