package cluster

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

const (
	statusFromTo = "<presence from='%s' to='%s'><status>%s</status></presence>"
	typeFromTo   = "<presence from='%s' to='%s' type='%s'/>"
)

// gateway is a component's domain, and users who are all mutual contacts of one address there.
type gateway struct {
	domain, gus string
	users       []string
}

func newGateway(name string, users int) gateway {
	g := gateway{domain: name + ".localhost", gus: "gus@" + name + ".localhost"}
	for i := range users {
		g.users = append(g.users, fmt.Sprint(name, i))
	}
	return g
}

func (g gateway) accounts() (options []xmpptest.Option) {
	for _, user := range g.users {
		options = append(options, xmpptest.Account(user, func(d *account.Dump) {
			d.Contacts = []account.Contact{{JID: g.gus, State: account.Both | account.Listed}}
		}))
	}
	return options
}

// connect returns once every node knows of the connection, since a link keeps order.
func (g gateway) connect(s *service, node int) *xmpptest.Client {
	conn := s.at(node).Component(g.domain)
	for i := range s.nodes {
		c := s.at(i).Login(g.users[0]) // a new resource, or a node might still know it elsewhere
		heard(conn, c)
		c.Close()
	}
	return conn
}

// greet answers a user's probe, and returns once each sees the other.
func (g gateway) greet(conn, user *xmpptest.Client) {
	conn.Await(typeFromTo, user.Bare(), g.gus, "probe")
	conn.Await(available, user.JID)
	g.say(conn, user, "hello")
}

func (g gateway) say(conn, user *xmpptest.Client, status string) {
	conn.Send(statusFromTo, g.gus+"/desk", user.Bare(), status)
	user.Await(statusFromTo, g.gus+"/desk", user.Bare(), status)
}

// whoGets finds the connection that a stanza goes to, and leaves the stanza unclaimed.
func whoGets(t *testing.T, conns []*xmpptest.Client, pattern string) (found *xmpptest.Client) {
	t.Helper()
	xmpptest.Eventually(t, "a connection gets "+pattern, func() bool {
		return slices.ContainsFunc(conns, func(c *xmpptest.Client) bool {
			found = c
			c.Sync()
			return slices.ContainsFunc(c.Inbox, func(e xmpptest.Element) bool { return e.Matches(pattern) })
		})
	})
	return found
}

// The last node has no setting for components.
func TestComponentsAcrossNodes(t *testing.T) {
	t.Parallel()
	tests := []struct {
		name string
		run  func(*testing.T, *service, gateway)
	}{
		{"contacts", foreignContact}, {"order", orderOfEachUser}, {"answers", answersGoToTheAsker}, {"sibling", siblingTakesOver},
		{"newcomer", answersPassANewcomerBy}, {"churn", nothingIsLostAsConnectionsChange},
		{"events", eventsMoveWithASession}, {"unheard", invisibleSessionMovesUnheard},
		{"moves", sessionMovesPastAComponent}, {"takeover", takeoverPastAComponent}, {"drain", drainPastAComponent}, // which stops a node
	}
	var gateways []gateway
	var accounts, components []xmpptest.Option
	for _, test := range tests {
		g := newGateway(test.name, 9)
		gateways, accounts, components = append(gateways, g), append(accounts, g.accounts()...), append(components, xmpptest.Components(g.domain))
	}
	s, bus := newService(t, testenv.MariaDB(t).URL(t)), testenv.NATS(t).URL()
	s.add(bus, components...)
	s.add(bus, components...)
	s.add(bus, accounts...)
	s.awaitGroup(s.nodes...)
	for i, test := range tests {
		t.Run(test.name, func(t *testing.T) { test.run(t, s.in(t), gateways[i]) })
	}
}

func foreignContact(_ *testing.T, s *service, g gateway) {
	conn, ana := g.connect(s, 0), s.at(last).Online(g.users[0]+"/desk")
	g.greet(conn, ana)
	ana.Send(chat, g.gus, "hello")
	awaitChat(conn, "hello")

	hal := "hal@" + g.domain
	conn.Send(typeFromTo, hal, ana.Bare(), "subscribe")
	ana.Await(typeFromTo, hal, ana.Bare(), "subscribe")
	ana.Send("<presence to='%s' type='subscribed'/>", hal)
	conn.Await(typeFromTo, ana.Bare(), hal, "subscribed")
	conn.Await(typeFromTo, ana.JID, hal, "!")
	conn.Send(typeFromTo, hal, ana.Bare(), "probe")
	conn.Await(typeFromTo, ana.JID, hal, "!")

	ana.Set("", "<block xmlns='urn:xmpp:blocking'><item jid='"+g.gus+"'/></block>")
	ana.Await(unavailable, g.gus+"/desk")
	conn.Await(typeFromTo, ana.JID, g.gus, "unavailable")
	ana.Set("", "<unblock xmlns='urn:xmpp:blocking'/>")
	g.greet(conn, ana)

	conn.Drop()
	ana.Await(unavailable, g.gus+"/desk")
	ana.Send(chat, g.gus, "anyone?")
	ana.Await("<message type='error' from='%s'/>", g.gus)
	conn = s.at(1).Component(g.domain)
	g.greet(conn, ana)
	ana.Drop()
	conn.Await(typeFromTo, ana.JID, g.gus, "unavailable")
}

// threeConnections has one more on a node than on the other.
func threeConnections(s *service, g gateway) []*xmpptest.Client {
	return []*xmpptest.Client{g.connect(s, 0), g.connect(s, 1), g.connect(s, 0)}
}

func (g gateway) everyone(s *service) (users []*xmpptest.Client) {
	for i, name := range g.users {
		users = append(users, s.at(i%len(s.nodes)).Online(name+"/desk"))
	}
	return users
}

func orderOfEachUser(t *testing.T, s *service, g gateway) { // RFC 6120 §10.1
	const stanzas = 18 // too few for presence to be merged
	kinds := []string{"<presence id='%d'/>", "<message id='%d' to='" + g.gus + "'/>", "<presence id='%d' to='room@" + g.domain + "/nick'/>"}
	conns := threeConnections(s, g)
	users := g.everyone(s)
	for _, user := range users {
		var all strings.Builder
		for i := range stanzas {
			fmt.Fprintf(&all, kinds[i%len(kinds)], i)
		}
		user.Send(all.String())
	}
	for _, user := range users {
		conn := whoGets(t, conns, fmt.Sprintf("<presence from='%s' id='%d'/>", user.JID, stanzas-1))
		for i := range stanzas {
			got := conn.AwaitFunc("the next", func(e xmpptest.Element) bool { return e.Attr["from"] == user.JID && e.Attr["id"] != "" })
			if got.Attr["id"] != fmt.Sprint(i) {
				t.Fatalf("got %v, want number %d", got, i)
			}
		}
		for _, conn := range conns {
			conn.Never("<presence from='%s' id='*'/>", user.JID)
		}
	}
}

func answersGoToTheAsker(_ *testing.T, s *service, g gateway) {
	conns := threeConnections(s, g)
	for _, user := range g.everyone(s) {
		for i, conn := range conns {
			conn.Send("<iq type='get' id='v%d' from='%s' to='%s'><query xmlns='jabber:iq:version'/></iq>", i, g.gus, user.JID)
			user.Await("<iq type='get' id='v%d'/>", i)
			user.Send("<iq type='result' id='v%d' to='%s'/>", i, g.gus)
			conn.Await("<iq type='result' id='v%d' from='%s'/>", i, user.JID)
		}
	}
}

func answersPassANewcomerBy(_ *testing.T, s *service, g gateway) {
	asker, users := g.connect(s, 0), g.everyone(s)
	for _, user := range users {
		asker.Send("<iq type='get' id='v' to='%s'><query xmlns='jabber:iq:version'/></iq>", user.JID)
		user.Await("<iq type='get' id='v'/>")
	}
	g.connect(s, 1)
	for _, user := range users {
		user.Send("<iq type='result' id='v' to='%s'/>", g.domain)
		asker.Await("<iq type='result' id='v' from='%s'/>", user.JID)
	}
}

func nothingIsLostAsConnectionsChange(t *testing.T, s *service, g gateway) {
	const each = 60
	stays, users := g.connect(s, 1), g.everyone(s)
	got := map[string]int{}
	count := func(e xmpptest.Element) {
		if strings.HasPrefix(e.Attr["id"], "n") {
			got[e.Attr["from"]+" "+e.Attr["id"]]++
		}
	}
	stays.Observe = count
	for i := range each {
		visitor := s.at(0).Component(g.domain)
		visitor.Observe = count
		for _, user := range users {
			user.Send("<message id='nm%d' to='%s'/><presence id='np%[1]d' to='room@%[3]s/nick'/>", i, g.gus, g.domain)
		}
		visitor.Close()
	}
	xmpptest.Eventually(t, "each stanza has come", func() bool { stays.Drain(); return len(got) == 2*each*len(users) })
	for stanza, n := range got {
		if n > 1 {
			t.Errorf("%s came %d times", stanza, n)
		}
	}
}

func siblingTakesOver(_ *testing.T, s *service, g gateway) {
	first := g.connect(s, 0)
	users := g.everyone(s)
	for _, user := range users {
		g.greet(first, user)
	}
	second := g.connect(s, 1)
	first.Close()
	for _, user := range users {
		g.greet(second, user)
		user.Never(unavailable, g.gus+"/desk")
	}
}

func sessionMovesPastAComponent(t *testing.T, s *service, g gateway) { // XEP-0198 §5
	conn, m := g.connect(s, 0), &member{name: g.users[0]}
	m.login(s, 1)
	g.greet(conn, m.Client)
	for round, node := range []int{2, 0, 1, 0, 2, 1} {
		talking := make(chan struct{})
		go func() { // one address for each, so that no later presence makes up for one that is lost
			defer close(talking)
			for i := range 100 {
				jid := fmt.Sprint(g.gus, "/", i)
				if conn.Send(statusFromTo, jid, m.name+"@localhost", fmt.Sprint(round)); i%2 == round%2 {
					conn.Send(typeFromTo, jid, m.name+"@localhost", "unavailable")
				}
				conn.Sync()
			}
		}()
		m.resume(t, s.at(node), node)
		<-talking
		xmpptest.Eventually(t, "it sees what the gateway said last", func() bool {
			m.Drain()
			m.Ack()
			for i := range 100 {
				if status, seen := m.view[fmt.Sprint(g.gus, "/", i)]; seen == (i%2 == round%2) || seen && status != fmt.Sprint(round) {
					return false
				}
			}
			return m.view[g.gus+"/desk"] == "hello"
		})
	}
	m.say("arrived")
	conn.Await(statusFromTo, m.JID, g.gus, "arrived")
	conn.Never(unavailable, m.JID)
	conn.Drop()
	xmpptest.Eventually(t, "its new node withdraws all that it saw", func() bool { m.Sync(); return len(m.view) == 0 })
}

func takeoverPastAComponent(t *testing.T, s *service, g gateway) { // RFC 6120 §7.7.2.2
	conn, old := g.connect(s, 0), s.at(1).Online(g.users[0]+"/desk")
	g.greet(conn, old)
	for _, node := range []int{2, 0, 1} {
		conn.Drain()
		next := s.at(node).Login(old.JID)
		next.Send("<presence><status>at %d</status></presence>", node)
		old.AwaitStreamError("conflict")
		conn.Await(typeFromTo, next.Bare(), g.gus, "probe")
		g.say(conn, next, "hello")
		for _, want := range []string{fmt.Sprintf(unavailable, next.JID), fmt.Sprintf(statusFromTo, next.JID, g.gus, fmt.Sprint("at ", node))} {
			if got := conn.Await("<presence from='%s'/>", next.JID); !got.Matches(want) {
				t.Fatalf("got %v, want %s", got, want)
			}
		}
		conn.Never("<presence from='%s'/>", next.JID)
		old = next
	}
}

func drainPastAComponent(t *testing.T, s *service, g gateway) {
	leaves := g.connect(s, 0)
	m, plain, other := &member{name: g.users[0]}, s.at(0).Online(g.users[1]+"/desk"), s.at(last).Online(g.users[2]+"/desk")
	m.login(s, 0)
	for _, user := range []*xmpptest.Client{m.Client, plain, other} {
		g.greet(leaves, user)
	}
	stays := g.connect(s, 1)

	s.nodes[0].Signal(syscall.SIGTERM)
	for _, c := range []*xmpptest.Client{m.Client, plain, leaves} {
		c.AwaitStreamError("system-shutdown")
	}
	if code := s.nodes[0].Wait(); code != 0 {
		t.Fatalf("the node ended with %d", code)
	}
	if gone := func(e xmpptest.Element) bool { return e.Matches(fmt.Sprintf(unavailable, plain.JID)) }; !slices.ContainsFunc(leaves.Inbox, gone) {
		stays.AwaitFunc("the user who could not move goes", gone)
	}
	m.resume(t, s.at(last), last)
	for _, user := range []*xmpptest.Client{m.Client, other} {
		g.greet(stays, user)
		user.Never(unavailable, g.gus+"/desk")
		stays.Never(unavailable, user.JID)
	}
}
