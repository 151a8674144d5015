package cluster

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/internal/xmpptest/model"
)

// scene is three nodes with clients at work. The last node reaches NATS through a relay.
type scene struct {
	*crowd
	nats  *testenv.NATSServer
	link  *relay
	model *model.Model
}

const last = 2

var seed = flag.Uint64("seed", 1, "the seed that the model of presence plays")

func apart(a, b *member) bool { return (a.node == last) == (b.node == last) }

func TestFaults(t *testing.T) {
	t.Parallel()
	db := testenv.MariaDB(t)
	for name, play := range map[string]func(*testing.T, scene){
		"a node is killed": killNode, "NATS restarts": restartNATS, "a link is cut and heals": cutLink, "a node stands still": freezeNode,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := scene{nats: testenv.NATS(t)}
			s.link = newRelay(t, s.nats.Addr())
			s.crowd = gather(start(t, db.URL(t), []string{s.nats.URL(), s.nats.URL(), s.link.url()},
				append(slices.Concat(model.Cast(), outpostOptions()), crowdAccounts(), xmpptest.Users("away", "writer"))...))
			s.model = model.New(t, s.balanced(), *seed)
			s.model.Play(15)

			play(t, s)

			s.awaitGroup(s.nodes...)
			s.check(together)
			s.model.Check()
			s.model.Play(15)
			s.model.Check()
			s.sayAll("afterwards")
			s.check(together)
		})
	}
}

// write sends numbered messages, and returns their bodies once the server has acknowledged them all (XEP-0198 §4).
func write(at xmpptest.Endpoint, to, topic string) (bodies []string) {
	return writeAnd(at, to, topic, func() {})
}

// writeAnd calls meanwhile once the server has taken them.
func writeAnd(at xmpptest.Endpoint, to, topic string, meanwhile func()) (bodies []string) {
	writer := at.Login("writer")
	writer.EnableResumption()
	for i := range 20 {
		bodies = append(bodies, fmt.Sprint(topic, " ", i))
		writer.Send(chat, xmpptest.JID(to), bodies[i])
	}
	writer.Send("<r xmlns='urn:xmpp:sm:3'/>")
	count := writer.Await("<a xmlns='urn:xmpp:sm:3'/>")
	if meanwhile(); count.Attr["h"] != "20" {
		writer.Await("<a xmlns='urn:xmpp:sm:3' h='20'/>")
	}
	writer.Never("<message type='error'/>")
	return bodies
}

// read wants those messages, once and in order.
func read(t *testing.T, c *xmpptest.Client, bodies []string) {
	t.Helper()
	topic, _, _ := strings.Cut(bodies[0], " ")
	onTopic := func(e xmpptest.Element) bool { return strings.HasPrefix(e.Child("body").Text, topic) }
	for _, want := range bodies {
		if got := c.AwaitFunc(want, onTopic); got.Child("body").Text != want {
			t.Fatalf("got %v, want %q", got, want)
		}
	}
	if c.Sync(); slices.ContainsFunc(c.Inbox, onTopic) {
		t.Errorf("a message came twice: %v", c.Inbox)
	}
}

func killNode(t *testing.T, s scene) {
	stored, outposts := write(s.at(last), "away", "stored"), newOutposts(s.service)
	s.nodes[last].Kill()
	killed := time.Now()
	outposts.struck()
	s.model.Lose(s.nodes[last].Settings.Listen)
	victim, asker := s.members[last], s.members[0]
	forwarded := write(s.at(0), victim.name, "forwarded")
	asker.Send("<iq type='get' id='lost' to='%s'><ping xmlns='urn:xmpp:ping'/></iq>", victim.JID)
	for _, m := range s.members {
		if m.node == last {
			m.status = ""
		}
	}
	s.members[last+3].login(s.service, 1) // one is back before its old session is found dead

	outposts.parted()
	s.check(together)
	t.Logf("the node's users were unavailable everywhere after %v", time.Since(killed))
	asker.Await("<iq type='error' id='lost'/>")
	read(t, s.at(0).Online("away"), stored)
	victim.login(s.service, 1)
	read(t, victim.Client, forwarded)
	s.nodes = s.nodes[:last]
}

func restartNATS(t *testing.T, s scene) {
	var stored, forwarded []string
	s.steady(func() {
		s.nats.Kill()
		for _, node := range s.nodes {
			xmpptest.Eventually(t, "NATS is missed", func() bool { return !s.status(node).Cluster.Connected })
		}
		forwarded = writeAnd(s.at(0), s.members[1].name, "forwarded", s.nats.Restart)
		stored = write(s.at(1), "away", "stored")
	})
	read(t, s.members[1].Client, forwarded)
	read(t, s.at(0).Online("away"), stored)
}

func cutLink(t *testing.T, s scene) {
	lonely, mover := s.members[last], s.members[last+3]
	outposts := newOutposts(s.service)
	s.link.cut()
	outposts.struck()
	forwarded := write(s.at(0), lonely.name, "forwarded")
	s.sayAll("cut")
	s.awaitGroup(s.nodes[:last]...)
	s.awaitGroup(s.nodes[last])
	s.check(apart)
	outposts.parted()
	outposts.cutOff()
	read(t, lonely.Client, forwarded) // by way of the database
	s.doubts(0, lonely.name)
	s.doubts(last, s.members[0].name)
	if n := s.at(last).Metric("xmppd_cluster_missing_nodes"); n != 2 {
		t.Errorf("the node misses %d others", n)
	}
	xmpptest.Eventually(t, "the node leaves the balancer", func() bool { return !s.ready(last) })
	if phase := s.status(s.nodes[last]).Phase; phase != "isolated" || !s.ready(0) || !s.ready(1) {
		t.Errorf("the node is %s, and the others are ready: %v, %v", phase, s.ready(0), s.ready(1))
	}

	// Each side serves its own, and changes what the other must learn later.
	stored := write(s.at(last), "away", "stored")
	s.members[0].logout()
	replaced := mover.Client
	mover.login(s.service, 1)
	lonely.say("alone")
	s.members[1].say("among the many")

	// The node can hear of no change now, so it must not trust its cache.
	owner, password := s.at(0).Login("writer"), xmpptest.Password
	for i := range 5 {
		if answer := s.at(last).Connect("writer").Plain("writer", password); answer.Name != "success" {
			t.Fatalf("the current password: %v", answer)
		}
		late, former := s.at(last).Connect("writer"), password
		password = fmt.Sprint("secret", i)
		if setPassword(owner, "writer", password); late.Plain("writer", former).Name != "failure" {
			t.Fatal("a node that is cut off took the former password")
		}
	}

	s.link.heal()
	replaced.AwaitStreamError("conflict")
	outposts.healed(t)
	s.awaitCertain(0, lonely.name, true)
	xmpptest.Eventually(t, "the node is ready again", func() bool { return s.ready(last) })
	read(t, s.at(0).Online("away"), stored)
}

// freezeNode is what a paused virtual machine does: only the others see the link go down.
func freezeNode(t *testing.T, s scene) {
	s.nodes[last].Signal(syscall.SIGSTOP)
	sleeper := s.members[last]
	forwarded := write(s.at(0), sleeper.name, "forwarded")
	s.members[0].say("unheard")
	s.doubts(0, sleeper.name)
	s.awaitGroup(s.nodes[:last]...)
	s.doubts(0, sleeper.name)
	s.members[1].logout()
	s.members[3].Await("<presence from='%s' type='unavailable'/>", sleeper.JID)
	stored := write(s.at(0), sleeper.name, "stored")
	s.nodes[last].Signal(syscall.SIGCONT)
	s.awaitCertain(last, s.members[0].name, true)
	read(t, sleeper.Client, stored)
	read(t, sleeper.Client, forwarded) // from storage, and not also as they waited for the node to wake
}
