package cluster

import (
	"fmt"
	"slices"
	"testing"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// Each subtest has accounts of its own: ana and ben are contacts, and cy is a stranger.
type names struct{ ana, ben, cy string }

func TestAcrossNodes(t *testing.T) {
	t.Parallel()
	tests := []struct {
		name string
		run  func(*testing.T, *service, names)
	}{
		{"strangers", strangers}, {"subscription", subscription}, {"takeover", takeover}, {"carbons", carbons},
		{"carbons from a stranger", carbonsFromAStranger}, {"blocking", blocking}, {"PEP", pep}, {"a new password", newPassword},
		{"admin API", adminAPI}, {"node list", nodeList}, {"event stream", eventStream}, // which kills a node
	}
	var accounts []xmpptest.Option
	var who []names
	for i := range tests {
		n := names{fmt.Sprint("ana", i), fmt.Sprint("ben", i), fmt.Sprint("cy", i)}
		who, accounts = append(who, n), append(accounts, xmpptest.Mutual(n.ana, n.ben), xmpptest.Users(n.cy))
	}
	s := start(t, testenv.MariaDB(t).URL(t), slices.Repeat([]string{testenv.NATS(t).URL()}, 3), accounts...)
	for i, test := range tests {
		t.Run(test.name, func(t *testing.T) { test.run(t, s.in(t), who[i]) })
	}
}

const (
	available   = "<presence from='%s' type='!'/>"
	unavailable = "<presence from='%s' type='unavailable'/>"
)

// heard returns once to has all that from has caused so far, since a link keeps order.
func heard(from, to *xmpptest.Client) {
	from.Send("<message type='headline' id='heard' to='%s'/>", xmpptest.Escape(to.JID))
	to.Await("<message id='heard'/>")
}

func strangers(_ *testing.T, s *service, n names) {
	// The resource would be a wildcard in a NATS subject.
	ana, cy := s.at(0).Online(n.ana+"/desk"), s.at(1).Online(n.cy+"/a.> *")
	ana.Send(chat, cy.Bare(), "hello")
	awaitChat(cy, "hello")
	cy.Send("<iq type='get' id='v' to='%s'><query xmlns='jabber:iq:version'/></iq>", ana.JID)
	ana.Await("<iq type='get' id='v' from='%s'/>", cy.JID)
	ana.Send("<iq type='result' id='v' to='%s'/>", cy.JID)
	cy.Await("<iq type='result' id='v' from='%s'/>", ana.JID)
	cy.Never(available, ana.JID)

	ana.Send("<presence to='%s'/>", cy.Bare())
	cy.Await(available, ana.JID)
	ana.Drop()
	cy.Await(unavailable, ana.JID)
}

func subscription(_ *testing.T, s *service, n names) {
	desk, phone, cy := s.at(0).Online(n.ana+"/desk"), s.at(1).Online(n.ana+"/phone"), s.at(2).Online(n.cy+"/desk")
	const push = "<iq type='set'><query xmlns='jabber:iq:roster'><item jid='%s' subscription='%s'/></query></iq>"
	desk.Send("<presence to='%s' type='subscribe'/>", cy.Bare())
	cy.Await("<presence from='%s' type='subscribe'/>", desk.Bare())
	cy.Send("<presence to='%s' type='subscribed'/>", desk.Bare())
	for _, ana := range []*xmpptest.Client{desk, phone} {
		ana.Await(push, cy.Bare(), "to")
		ana.Await(available, cy.JID)
	}
	heard(desk, cy)
	cy.Never(available, desk.JID)
	cy.Send("<presence to='%s' type='unsubscribed'/>", desk.Bare())
	phone.Await(unavailable, cy.JID)
}

func takeover(_ *testing.T, s *service, n names) { // RFC 6120 §7.7.2.2
	old, ben := s.at(0).Online(n.ana+"/desk"), s.at(2).Online(n.ben+"/desk")
	ben.Await(available, old.JID)
	ana := s.at(1).Login(n.ana + "/desk")
	ana.Send("<presence><status>new</status></presence>")
	old.AwaitStreamError("conflict")
	ben.Await("<presence from='%s'><status>new</status></presence>", ana.JID)
	ben.Inbox = nil
	heard(s.at(0).Login(n.cy), ben)
	ben.Never(unavailable, ana.JID)
	heard(ben, ana)
}

func carbons(_ *testing.T, s *service, n names) { // XEP-0280
	desk, phone, ben := s.at(0).Online(n.ana+"/desk"), s.at(1).Online(n.ana+"/phone"), s.at(2).Online(n.ben+"/desk")
	for _, other := range []*xmpptest.Client{desk, ben} {
		other.Await(available, phone.JID)
	}
	phone.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	const copied = "<message><%s xmlns='urn:xmpp:carbons:2'><forwarded xmlns='urn:xmpp:forward:0'>" +
		"<message xmlns='jabber:client'><body>%s</body></message></forwarded></%[1]s></message>"
	ben.Send(chat, desk.JID, "in")
	awaitChat(desk, "in")
	phone.Await(copied, "received", "in")
	desk.Send(chat, ben.JID, "out")
	awaitChat(ben, "out")
	phone.Await(copied, "sent", "out")
	heard(ben, phone)
	heard(desk, phone)
	phone.Never("<message/>")
}

// The stranger's node first hears of the account by directed presence from one of its resources.
func carbonsFromAStranger(_ *testing.T, s *service, n names) {
	desk, phone := s.at(0).Online(n.ana+"/desk"), s.at(1).Online(n.ana+"/phone")
	phone.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	cy := s.at(2).Online(n.cy)
	desk.Send("<presence to='%s'/>", cy.Bare())
	cy.Await(available, desk.JID)
	cy.IQ("get", xmpptest.JID(n.ben)+"/absent", "<ping xmlns='urn:xmpp:ping'/>") // a round trip to every node
	cy.Send(chat, desk.JID, "hello")
	phone.Await("<message><received xmlns='urn:xmpp:carbons:2'/></message>")
}

func blocking(_ *testing.T, s *service, n names) { // XEP-0191
	desk, phone, ben := s.at(0).Online(n.ana+"/desk"), s.at(1).Online(n.ana+"/phone"), s.at(2).Online(n.ben+"/desk")
	ben.Await(available, phone.JID)
	phone.Get("", "<blocklist xmlns='urn:xmpp:blocking'/>")
	for range 5 { // the change table alone would be too late nearly each time
		desk.Set("", "<block xmlns='urn:xmpp:blocking'><item jid='"+ben.Bare()+"'/></block>")
		ben.Send(chat, phone.JID, "blocked")
		ben.Await("<message type='error'/>")
		ben.Await(unavailable, phone.JID)
		phone.Await("<iq type='set'><block xmlns='urn:xmpp:blocking'/></iq>")

		desk.Set("", "<unblock xmlns='urn:xmpp:blocking'/>")
		ben.Send(chat, phone.JID, "welcome")
		awaitChat(phone, "welcome")
		ben.Await(available, phone.JID)
	}
	phone.Never("<message/>")
}

func newPassword(t *testing.T, s *service, n names) {
	ana, password := s.at(0).Login(n.ana+"/desk"), xmpptest.Password
	elsewhere := s.at(2).Online(n.ana + "/phone")
	for i := range 5 { // the change table alone would be too late nearly each time
		if answer := s.at(1).Connect(n.ana).Plain(n.ana, password); answer.Name != "success" { // which caches it
			t.Fatalf("the current password: %v", answer)
		}
		late, former := s.at(1).Connect(n.ana), password
		password = fmt.Sprint("secret", i)
		if setPassword(ana, n.ana, password); late.Plain(n.ana, former).Name != "failure" {
			t.Fatal("another node took the former password after the change was answered")
		}
	}
	elsewhere.AwaitStreamError("reset")
}
