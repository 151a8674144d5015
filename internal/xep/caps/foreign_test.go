package caps

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

var ana, romeo = stanza.Trusted("ana@localhost"), stanza.Trusted("romeo@gate")

// nodes is a cluster without sockets, for what would take long over them. It keeps the questions that are sent.
type nodes struct {
	t      *testing.T
	all    []*Service
	events router.Events // of them all

	mu        sync.Mutex
	questions []string // their recipients
}

func newNodes(t *testing.T, n int) *nodes {
	ns := &nodes{t: t}
	for range n {
		dir := session.NewDirectory(limits.NewLive(limits.Default()), new(limits.Budget), new(metrics.Set))
		accounts, err := session.NewAccounts(dir, 1<<20, time.Now, nil)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(accounts.Close)
		c := Register(new(router.Handlers), &ns.events, Config{Router: ns, Directory: dir, Accounts: accounts})
		c.OnInterest(nil, func(_, _ stanza.JID, _ []string) {})
		ns.all = append(ns.all, c)
	}
	return ns
}

func (ns *nodes) read(xml string) *router.Inbound {
	in, err := router.Reread([]byte(xml))
	if err != nil {
		ns.t.Fatal(err)
	}
	return in
}

func (ns *nodes) Post(xml []byte) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	ns.questions = append(ns.questions, ns.read(string(xml)).To.String())
}

func (ns *nodes) Share(owner stanza.JID, topic string, payload []byte) {
	ns.events.Shared(owner, topic, payload)
}

// announce gives one node a presence.
func (ns *nodes) announce(node int, from, ver string, enteredHere bool) {
	ns.all[node].onForeign(ns.read("<presence from='"+from+"' to='ana@localhost'><c xmlns='http://jabber.org/protocol/caps' hash='sha-1' ver='"+ver+"'/></presence>"), enteredHere)
}

// asks lets time pass, which is that of synctest, and checks who has been asked meanwhile.
func (ns *nodes) asks(within time.Duration, want ...string) {
	ns.t.Helper()
	time.Sleep(within)
	synctest.Wait()
	ns.mu.Lock()
	defer ns.mu.Unlock()
	if !slices.Equal(ns.questions, want) {
		ns.t.Fatalf("asked %q, want %q", ns.questions, want)
	}
	ns.questions = nil
}

func TestSilentAddressIsAskedOnceAndPassedOver(t *testing.T) {
	ns := newNodes(t, 1)
	synctest.Test(t, func(t *testing.T) {
		ns.t = t
		ns.announce(0, "romeo@gate/a", "v", true)
		ns.announce(0, "romeo@gate/b", "v", true)
		ns.asks(answerWait-1, "romeo@gate/a")
		ns.asks(1, "romeo@gate/b")
		ns.asks(time.Hour)
		ns.announce(0, "romeo@gate/c", "v", true)
		ns.asks(time.Hour, "romeo@gate/c")
	})
}

func TestNodeAsksLateAboutAHashThatEnteredElsewhere(t *testing.T) {
	ns := newNodes(t, 1)
	synctest.Test(t, func(t *testing.T) {
		ns.t = t
		ns.announce(0, "romeo@gate/a", "v", false)
		ns.asks(answerWait - 1)
		ns.asks(time.Hour, "romeo@gate/a")
	})
}

func TestNodeThatDoesNotFollowAnAccountLearnsOfItsContacts(t *testing.T) {
	ns, ver := newNodes(t, 2), digest(sha1.New, "")
	caps := &session.Caps{Ver: ver}
	for _, c := range ns.all {
		c.known.add(key{hash: "sha-1", ver: ver}, caps)
	}
	record := &account.Record{JID: ana.String(), Contacts: []account.Contact{{JID: romeo.String(), State: account.From}}}
	u := ns.all[0].cfg.Directory.Enter(ana, account.NewSnapshot(record))
	u.Bind(stanza.Trusted("ana@localhost/desk"), 1, nil)
	u.Unlock()

	ns.announce(0, "romeo@gate/a", ver, true)
	if got := ns.all[1].Foreign(ana, romeo); len(got) != 1 {
		t.Fatalf("the other node knows %v", got)
	}
	ns.all[0].onForeign(ns.read("<presence from='romeo@gate/a' to='ana@localhost' type='unavailable'/>"), true)
	if got := ns.all[1].Foreign(ana, romeo); got != nil {
		t.Fatalf("the other node still knows %v", got)
	}
}

func TestForeignResourcesAndTheirQuestionsAreBounded(t *testing.T) {
	ns := newNodes(t, 1)
	f := &ns.all[0].foreign
	holds := func(resources, ofRomeo int) {
		t.Helper()
		f.mu.Lock()
		defer f.unlock()
		waiting := 0
		for _, q := range f.inquiries {
			waiting += len(q.waiters)
		}
		if got := len(f.of(pair{ana, romeo})); f.resources != resources || waiting != resources || got != ofRomeo {
			t.Fatalf("%d resources, %d waiting and %d of romeo; want %d and %d of romeo", f.resources, waiting, got, resources, ofRomeo)
		}
	}
	for i := range 2 * maxOfContact {
		ns.announce(0, fmt.Sprint("romeo@gate/", i), fmt.Sprint(i), true)
	}
	holds(maxOfContact, maxOfContact)
	for i := range maxForeign {
		ns.announce(0, fmt.Sprint(i, "@gate"), "v", true)
	}
	holds(maxForeign, 0)
	f.away("other")
	holds(maxForeign, 0)
	if f.away("gate"); f.contacts != nil || f.inquiries != nil {
		t.Error("the tables outlive their entries")
	}
}
