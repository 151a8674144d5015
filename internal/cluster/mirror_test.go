package cluster

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"xmppd/internal/cluster/wire"
	"xmppd/internal/stanza"
	"xmppd/internal/testenv"
	"xmppd/presence"
	"xmppd/session"
)

func (c *client) await(text string) (all string) {
	c.at.t.Helper()
	c.at.await(c.JID().String()+" gets "+text, func() bool {
		all += c.read()
		return strings.Contains(all, text)
	})
	return all
}

func TestChangeCrossesOnceToEachInterestedNode(t *testing.T) {
	url := testenv.NATS(t).URL()
	nodes := startRigs(t, url, 3)
	var names []string
	var watchers []*client
	for i := range 50 {
		names = append(names, fmt.Sprint("fan", i))
		watchers = append(watchers, nodes[1].online(names[i], "ana"))
	}
	nodes[2].online("stranger")
	nodes[1].settled()
	ana := nodes[0].online("ana", names...)
	for _, n := range []int{0, 1, 0} { // hello, watch, account
		nodes[n].settled()
	}

	tap, err := nats.Connect(url)
	if err != nil {
		t.Fatal(err)
	}
	defer tap.Close()
	messages := make(chan *nats.Msg, 4096)
	if _, err := tap.ChanSubscribe(">", messages); err != nil || tap.Flush() != nil {
		t.Fatal(err)
	}
	before := nodes[0].Status().Resends
	ana.say("at lunch")
	for _, w := range watchers {
		w.await("at lunch")
	}
	nodes[0].settled()
	if err := tap.Flush(); err != nil {
		t.Fatal(err)
	}
	var copies int64
	for len(messages) > 0 {
		m := <-messages
		n := int64(strings.Count(string(m.Data), "at lunch"))
		if copies += n; n > 0 && m.Subject != "test.node."+nodes[1].ID() {
			t.Errorf("the presence went to %s", m.Subject)
		}
	}
	if resends := nodes[0].Status().Resends - before; copies < 1 || copies > 1+resends {
		t.Errorf("it crossed %d times, with %d resends", copies, resends)
	}
	if nodes[2].dir.Find("ana@localhost") != nil || nodes[0].dir.Find("stranger@localhost") != nil {
		t.Error("a node mirrors an account that none of its users has to do with")
	}
}

func TestMirrorGoesWithItsLastWatcherAndReturnsWithTheNext(t *testing.T) {
	nodes := startRigs(t, testenv.NATS(t).URL(), 2)
	here := nodes[1]
	ana, ben := nodes[0].online("ana", "ben"), here.online("ben", "ana")
	ben.await("ana@localhost/desk")
	if idle := here.sweepOnce(nil); len(idle) != 0 {
		t.Fatal("a mirror that is watched counts as idle")
	}

	here.cfg.Presence.End(ben.Session, stanza.StreamError{})
	here.sweepOnce(here.sweepOnce(nil))
	here.await("the mirror is gone", func() bool { return here.dir.Find("ana@localhost") == nil })
	ana.say("unwatched")
	nodes[0].settled()
	if here.dir.Find("ana@localhost") != nil {
		t.Fatal("a change brought the mirror back")
	}
	here.online("ben", "ana").await("unwatched")
}

// resume takes up a session that has moved to this node.
func (r rig) resume(old *client) *client {
	r.t.Helper()
	c := &client{at: r}
	r.await("the session has come", func() bool { c.Session = r.resumable(old.JID().Bare(), "id"); return c.Session != nil })
	if _, err := c.Attach(c, 0); err != nil {
		r.t.Fatal(err)
	}
	return c
}

func (c *client) moveTo(heir rig) {
	c.at.move(c.Session, c.at.peer(heir.bus.ID()), errMoved, func(bool) {})
}

func TestSessionsThatMoveAtOnceAndAgainSeeNoChange(t *testing.T) {
	nodes := startRigs(t, testenv.NATS(t).URL(), 4)
	names := []string{"ana", "ben", "cy", "dee", "eve", "flo"}
	var clients []*client
	for i, name := range names {
		clients = append(clients, nodes[0].online(name, append(names[:i:i], names[i+1:]...)...))
	}
	for _, c := range clients {
		c.read()
		c.EnableAcks("id", time.Hour, "")
	}
	for round := range 30 {
		heir := func(i int) rig { return nodes[(round+1+i%2*2)%len(nodes)] }
		for i, c := range clients {
			c.moveTo(heir(i))
		}
		for i, c := range clients {
			clients[i] = heir(i).resume(c)
		}
	}
	for _, c := range clients {
		c.at.await("the move has ended", func() bool { return c.Sightings() == nil })
	}
	for _, c := range clients {
		if got := c.read(); got != "" {
			t.Errorf("%s got %s", c.JID(), got)
		}
	}
	clients[0].say("arrived")
	for _, c := range clients {
		c.await("arrived")
	}
}

func TestWhatChangesDuringAMoveIsToldAfterTheNext(t *testing.T) {
	r, stop := newRig(t, "")
	defer stop()
	ben, from := r.online("ben", "ana"), r.deafPeer()
	ana := remoteAna()
	stale := &session.Stanza{XML: "><status>stale</status></presence>"}
	luggage := session.Luggage{ID: "id", View: map[string]uint64{ben.JID().String(): stale.Digest(), "cy@localhost/desk": 1}}
	lease, ok := r.mirrors.Immigrate(from, snapshot("ana", "ben", "cy"), ana, luggage)
	if !ok {
		t.Fatal("the session was refused")
	}
	// It leaves before this node has told it that ben has changed and cy has gone.
	var view map[string]uint64
	r.mirrors.Emigrate(lease.Session, from, func(_ presence.Remote, l session.Luggage) { view = l.View })
	if fmt.Sprint(view) != fmt.Sprint(luggage.View) {
		t.Errorf("its client has %v, but the next node is told %v", luggage.View, view)
	}
}

func TestARecordThatCrossesAHandOverLeavesTheMirror(t *testing.T) {
	nodes := startRigs(t, testenv.NATS(t).URL(), 3)
	here, heir, third := nodes[0], nodes[1], nodes[2]
	third.online("ben", "ana")
	for what, crossing := range map[string]wire.Writer{
		"the account without it": appendSnapshot(record(kindAccount, 0), snapshot("ana", "ben")).Count(0),
		"that it has none":       appendJID(record(kindForget, 0), anaDesk.Bare()).Bool(false),
	} {
		ana := here.online("ana", "ben")
		ana.EnableAcks("id", time.Hour, "")
		var mirror *session.Session
		third.await("it is mirrored", func() bool { mirror = third.dir.Find("ana@localhost").Session(anaDesk); return mirror != nil })
		// The heir stands still until the third node has heard of the move, and then sends what it wrote before.
		heir.cfg.Hold = func(session.Lease) {
			here.peer(third.bus.ID()).send(appendJID(record(kindMoved, 0), anaDesk).Uint(ana.Epoch()).Uint(1 << 10).Uint(uint64(heir.bus.ID())))
			third.await("it has heard", func() bool { return mirror.Peer() == session.Peer(third.peer(heir.bus.ID())) })
			heir.sendAll(crossing)
		}
		ana.moveTo(heir)
		moved := heir.resume(ana)
		heir.await("it has settled", func() bool { return moved.Sightings() == nil })
		if heir.settled(); ana.Closed() || mirror.Closed() {
			t.Errorf("when its heir tells %s, its old node drops it: %v, and a third: %v", what, ana.Closed(), mirror.Closed())
		}
		heir.cfg.Presence.End(moved.Session, stanza.StreamError{})
		for _, r := range nodes {
			r.await("it has gone", func() bool { return r.dir.Find("ana@localhost") == nil })
		}
	}
}

func TestAMirrorGoesIfItsSessionEndsAsItArrives(t *testing.T) {
	nodes := startRigs(t, testenv.NATS(t).URL(), 2)
	here, heir := nodes[0], nodes[1]
	heir.cfg.Hold = func(l session.Lease) { heir.cfg.Presence.End(l.Session, stanza.StreamError{}) }
	ana := here.online("ana")
	ana.EnableAcks("id", time.Hour, "")
	ana.moveTo(heir)
	here.await("it has gone", ana.Closed)
}
