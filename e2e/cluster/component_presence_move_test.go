package cluster

import (
	"testing"

	"xmppd/internal/xmpptest"
)

func eventsMoveWithASession(t *testing.T, s *service, g gateway) { // XEP-0045 §7.6
	const event = "<presence id='%s' from='%s/nick' to='%s' %s><x xmlns='http://jabber.org/protocol/muc#user'><status code='%d'/></x></presence>"
	conn, m := g.connect(s, 0), &member{name: g.users[0]}
	m.login(s, 0)
	g.greet(conn, m.Client)
	m.Drop()
	xmpptest.Eventually(t, "it is detached", func() bool { return s.at(0).Metric(`xmppd_streams{state="detached"}`) > 0 })
	conn.Send(event, "join", g.gus, m.JID, "", 110)
	conn.Send(event, "nick", g.gus, m.JID, "type='unavailable'", 303)
	conn.Send(statusFromTo, g.gus+"/nick", m.JID, "a namesake")
	conn.Sync()
	m.resume(t, s.at(1), 1)
	for _, want := range []string{"<presence id='join'/>", "<presence id='nick'/>", "<presence><status>a namesake</status></presence>"} {
		if got := m.Await("<presence from='%s/nick'/>", g.gus); !got.Matches(want) {
			t.Fatalf("got %v, want %s", got, want)
		}
	}
}

func invisibleSessionMovesUnheard(t *testing.T, s *service, g gateway) { // XEP-0186 §3.1
	conn, m := g.connect(s, 0), &member{name: g.users[0]}
	m.login(s, 1)
	g.greet(conn, m.Client)
	m.Set("", "<invisible xmlns='urn:xmpp:invisible:1' probe='false'/>")
	conn.Await(unavailable, m.JID)
	conn.Drain()
	for _, node := range []int{2, 0} {
		m.resume(t, s.at(node), node)
		m.Set("", "<block xmlns='urn:xmpp:blocking'><item jid='"+g.gus+"'/></block>")
		m.Set("", "<unblock xmlns='urn:xmpp:blocking'/>")
		m.Send(chat, g.gus, "after any probe")
		awaitChat(conn, "after any probe")
		conn.Never("<presence type='probe'/>")
	}
}
