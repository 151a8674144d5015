package session

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
)

// node has an output pool of 1 MiB.
type node struct {
	reliever
	ended []string
}

func newNode() *node {
	l := limits.Default()
	l.BufferBytes = 2 << 20
	live, n := limits.NewLive(l), new(node)
	n.dir = NewDirectory(live, limits.NewBudget(live), new(metrics.Set))
	n.end = func(s *Session, _ stanza.StreamError) {
		s.Close()
		n.ended = append(n.ended, s.JID().String())
	}
	return n
}

func (n *node) bind(address string) *Session {
	jid := stanza.Trusted(address)
	u := n.dir.Enter(jid.Bare(), account.NewSnapshot(&account.Record{JID: jid.Bare().String()}))
	defer u.Unlock()
	s := u.Bind(jid, 1, new(idleLink))
	s.EnableAcks("id", time.Minute, "")
	return s
}

func (n *node) wantEnded(t *testing.T, rounds int, want ...string) {
	t.Helper()
	for range rounds {
		n.rest = 0
		n.round()
	}
	if !slices.Equal(n.ended, want) {
		t.Fatalf("ended %q, want %q", n.ended, want)
	}
}

func sized(kind Kind, size int) *Stanza {
	return &Stanza{Kind: kind, XML: strings.Repeat("x", size-stanzaOverhead)}
}

func TestSharedStanzaIsCountedOnce(t *testing.T) {
	n, st := newNode(), sized(Notification, 10_000)
	var readers []*Session
	for i := range 500 {
		s := n.bind(fmt.Sprintf("user%d@localhost/a", i))
		if err := s.Offer(st); err != nil {
			t.Fatal(err)
		}
		readers = append(readers, s)
	}
	for _, s := range readers {
		flush(s, 1)
		if used := n.dir.budget.Used(); used != 10_000 {
			t.Fatalf("%d bytes are counted", used)
		}
		_ = s.Acknowledge(1)
	}
	if used := n.dir.budget.Used(); used != 0 {
		t.Errorf("%d bytes are left", used)
	}
}

func TestLargestHolderThatDoesNotDrainGivesWay(t *testing.T) {
	n := newNode()
	reader, hog, bystander := n.bind("reader@localhost/a"), n.bind("hog@localhost/a"), n.bind("bystander@localhost/a")
	reader.Send(sized(Message, 500<<10))
	hog.Send(sized(Message, 400<<10))
	bystander.Send(sized(Message, 100<<10))
	n.wantEnded(t, 1)

	flush(reader, 1)
	_ = reader.Acknowledge(1)
	hog.SetBacklog(450 << 10)
	n.dir.budget.Output.Force(450 << 10) // as its transport would
	n.wantEnded(t, 2, "hog@localhost/a")
}

func TestNobodyGivesWayForWhatIsOnItsWayToStorage(t *testing.T) {
	n := newNode()
	n.bind("ana@localhost/a").Send(sized(Message, 100<<10))
	n.dir.budget.Output.Force(1 << 20)
	n.wantEnded(t, 3)
}

func TestAnswersAreForgoneBeforeAnyoneIsClosed(t *testing.T) {
	n := newNode()
	s := n.bind("ana@localhost/a")
	s.Send(sized(Reply, 1<<20))
	s.Send(&Stanza{Kind: Message, XML: "kept"})
	flush(s, 2)
	n.wantEnded(t, 3)
	if used := n.dir.budget.Used(); used > smallHolding {
		t.Errorf("%d bytes are still used", used)
	}
	s.Detach()
	if _, err := s.Attach(new(idleLink), 0); !errors.Is(err, ErrGone) {
		t.Errorf("resuming without the answer: %v", err)
	}
	if _, err := s.Attach(new(idleLink), 1); err != nil || !slices.Equal(flush(s, 2), []string{"kept"}) {
		t.Errorf("resuming with it: %v, or the message is missing", err)
	}
}

func TestAccountIsHeldToItsShare(t *testing.T) {
	n := newNode()
	large, medium, fresh := n.bind("ana@localhost/large"), n.bind("ana@localhost/medium"), n.bind("ana@localhost/fresh")
	large.Send(sized(Reply, 400<<10))
	medium.Send(sized(Reply, 200<<10))
	if !fresh.BackedUp() || n.bind("ben@localhost/a").BackedUp() {
		t.Error("the account's other streams should wait, and only those")
	}
	n.wantEnded(t, sharePatience)
	n.wantEnded(t, 1, "ana@localhost/large")
	if fresh.BackedUp() {
		t.Error("it still waits")
	}
}

func TestSteadyReaderDoesNotGiveWay(t *testing.T) {
	n := newNode()
	s := n.bind("ana@localhost/a")
	n.dir.budget.Output.Force(2 << 20)
	for backlog := 2 << 20; backlog > 0; backlog -= 50 << 10 {
		s.SetBacklog(backlog)
		n.wantEnded(t, 1)
	}
}

func TestOffersNeverTakeAnAccountPastItsShare(t *testing.T) {
	for _, size := range []int{100, 10_000, 200_000} {
		n := newNode()
		for i := range 20 {
			s := n.bind(fmt.Sprint("ana@localhost/", i))
			for s.holding() < 200_000 && s.Offer(sized(Message, size)) == nil {
				flush(s, 1)
			}
		}
		n.wantEnded(t, 3)
	}
}

func TestHeldPresenceIsFlushedUnderPressure(t *testing.T) {
	n := newNode()
	var phones []*Session
	for i := range 6 {
		s := n.bind(fmt.Sprintf("user%d@localhost/a", i))
		s.SetInactive(true)
		s.Send(sized(Unavailable, 100<<10))
		if phones = append(phones, s); i < 5 {
			if n.wantEnded(t, 1); flush(s, 1) != nil {
				t.Fatal("a phone was woken while there was room")
			}
		}
	}
	n.wantEnded(t, 1)
	for _, s := range phones {
		if flush(s, 1) == nil {
			t.Errorf("%s was not woken", s.JID())
		}
	}
}
