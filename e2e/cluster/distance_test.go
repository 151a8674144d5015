package cluster

import (
	"testing"
	"time"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// One node is far from NATS, so a client that acts at once on an answer overtakes whatever that answer did not wait for.
func TestWhatWasAnsweredHoldsOnEveryNode(t *testing.T) {
	t.Parallel()
	nats := testenv.NATS(t)
	far := newRelay(t, nats.Addr())
	s := start(t, testenv.MariaDB(t).URL(t), []string{nats.URL(), far.url()}, xmpptest.Mutual("ana", "ben", "cy", "dee", "eve"))
	far.latency.Store(int64(40 * time.Millisecond))
	ben := s.at(0).Online("ben")

	t.Run("carbons", func(t *testing.T) { // XEP-0280 §4, §5
		s, ben := s.in(t), ben.In(t)
		desk, phone := s.at(0).Online("ana/desk"), s.at(1).Login("ana/phone")
		for _, request := range []string{"enable", "disable", "enable"} {
			phone.Set("", "<"+request+" xmlns='urn:xmpp:carbons:2'/>")
			ben.Send(chat, desk.JID, request)
			awaitChat(desk, request)
			if heard(ben, phone); request == "enable" {
				phone.Await("<message><received xmlns='urn:xmpp:carbons:2'/></message>")
			}
			phone.Never("<message/>")
		}
	})

	t.Run("carbons with Bind 2", func(t *testing.T) { // XEP-0386 §3.2
		s, ben := s.in(t), ben.In(t)
		desk, phone := s.at(0).Online("eve/desk"), s.at(1).Connect("eve")
		phone.Send("<authenticate xmlns='urn:xmpp:sasl:2' mechanism='PLAIN'><initial-response>%s</initial-response>"+
			"<bind xmlns='urn:xmpp:bind:0'><enable xmlns='urn:xmpp:carbons:2'/></bind></authenticate>", xmpptest.Base64("\x00eve\x00"+xmpptest.Password))
		phone.Await("<success xmlns='urn:xmpp:sasl:2'/>")
		ben.Send(chat, desk.JID, "at once")
		phone.Await("<message><received xmlns='urn:xmpp:carbons:2'/></message>")
	})

	t.Run("invisibility", func(t *testing.T) { // XEP-0186 §3.1
		cy, ben := s.in(t).at(1).Online("cy"), ben.In(t)
		ben.Await(available, cy.JID)
		cy.Set("", "<invisible xmlns='urn:xmpp:invisible:1'/>")
		ben.Send("<presence type='probe' to='%s'/>", cy.Bare())
		ben.Never(available, cy.JID)
	})

	t.Run("last activity", func(t *testing.T) { // XEP-0012 §3
		dee, ben := s.in(t).at(1).Online("dee"), ben.In(t)
		ben.Await(available, dee.JID)
		dee.Send("<presence type='unavailable'><status>Out</status></presence>")
		dee.Close()
		if last := ben.Get(dee.Bare(), "<query xmlns='jabber:iq:last'/>").Child("query"); last.Text != "Out" || last.Attr["seconds"] == "0" {
			t.Errorf("got %v", last)
		}
	})
}
