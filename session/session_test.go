package session

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
)

type idleLink struct{ Link }

func (*idleLink) Wake(bool) {}

func bound() *Session {
	live := limits.NewLive(limits.Default())
	dir := NewDirectory(live, limits.NewBudget(live), new(metrics.Set))
	u := dir.Enter(stanza.Trusted("ana@localhost"), account.NewSnapshot(&account.Record{JID: "ana@localhost"}))
	defer u.Unlock()
	return u.Bind(stanza.Trusted("ana@localhost/desk"), 1, new(idleLink))
}

// flush takes up to n stanzas, as a stream does, and returns their XML.
func flush(s *Session, n int) (xml []string) {
	taken, _ := s.Take(s.Link(), make([]*Stanza, 0, n+1), math.MaxInt)
	for _, st := range taken {
		if st.isStanza() {
			xml = append(xml, st.XML)
		}
	}
	return xml
}

func TestCountsWrapAround(t *testing.T) { // XEP-0198 §4
	s := bound()
	s.EnableAcks("id", time.Minute, "")
	s.acks().acked, s.acks().handled = math.MaxUint32-1, math.MaxUint32
	for _, xml := range []string{"a", "b", "c", "d"} {
		s.Send(&Stanza{Kind: Message, XML: xml})
	}
	flush(s, 4)
	s.Handled()

	var tooHigh stanza.StreamError
	if err := s.Acknowledge(3); !errors.As(err, &tooHigh) || tooHigh.Reason != "handled-count-too-high" {
		t.Errorf("acknowledging five of four stanzas: %v", err)
	}
	if err := s.Acknowledge(0); err != nil {
		t.Fatal(err)
	}
	s.Detach()
	if handled, err := s.Attach(new(idleLink), 1); handled != 0 || err != nil {
		t.Fatalf("resumed with h=%d, %v; want 0", handled, err)
	}
	if got := flush(s, 4); !slices.Equal(got, []string{"d"}) {
		t.Errorf("sent again %q, want only d", got)
	}
}

func TestBacklogKeepsEveryMessageAndTheNewestPresence(t *testing.T) {
	for seed := range uint64(100) {
		s, random := bound(), rand.New(rand.NewPCG(seed, 0))
		senders := 1 + random.IntN(3*scanStanzas)
		var sent []*Stanza
		var read []string
		for i := range random.IntN(8 * scanStanzas) {
			sent = append(sent, &Stanza{
				Kind: []Kind{Available, Available, Unavailable, Message}[random.IntN(4)],
				From: fmt.Sprint(random.IntN(senders)), XML: fmt.Sprint(i),
			})
			s.Send(sent[i])
			if i%50 == 0 {
				read = append(read, flush(s, random.IntN(20))...)
			}
		}
		read = append(read, flush(s, len(sent))...)

		for i, st := range sent {
			replaced := st.isState() && slices.ContainsFunc(sent[i+1:], func(later *Stanza) bool { return later.isState() && later.From == st.From })
			if len(read) > 0 && read[0] == st.XML {
				read = read[1:]
			} else if !replaced {
				t.Fatalf("seed %d: stanza %d is missing or out of order", seed, i)
			}
		}
		if used := s.user.dir.budget.Used(); len(read) > 0 || used != 0 || s.box != nil {
			t.Fatalf("seed %d left stanzas %q, %d bytes of the budget, outbox %v", seed, read, used, s.box)
		}
	}
}

func TestLateResumptionDoesNotUpsetTheCount(t *testing.T) { // XEP-0198 §5
	s := bound()
	s.EnableAcks("id", time.Minute, "")
	for _, xml := range []string{"a", "b", "c"} {
		s.Send(&Stanza{Kind: Message, XML: xml})
	}
	flush(s, 3)
	for _, h := range []uint32{0, 2} { // a request that was under way since before those three, and then the client's latest
		s.Detach()
		if _, err := s.Attach(new(idleLink), h); err != nil {
			t.Fatal(err)
		}
	}
	if got := flush(s, 3); !slices.Equal(got, []string{"c"}) {
		t.Errorf("sent again %q, want only c", got)
	}
}

func TestLeaseIsVoidOnceHoweverItEnds(t *testing.T) {
	for name, end := range map[string]func(*Session){
		"resumed": func(s *Session) { _, _ = s.Attach(new(idleLink), 0) },
		"moved":   func(s *Session) { s.Emigrate(nil, func(Luggage) {}) },
		"ended":   func(s *Session) { s.Close() },
	} {
		s, calls := bound(), 0
		s.EnableAcks("id", time.Minute, "")
		lease, _ := s.Detach()
		if lease.WhenVoid(func() { calls++ }); calls != 0 {
			t.Errorf("%s: void from the start", name)
		}
		if end(s); calls != 1 {
			t.Errorf("%s: %d calls, want 1", name, calls)
		}
		lease.WhenVoid(func() { calls++ }) // the holder may come too late
		s.Detach()
		if s.Close(); calls != 2 || lease.Expire() {
			t.Errorf("%s: %d calls in all, want 2 and a lease that cannot expire", name, calls)
		}
	}
}

func TestHeldPresenceDoesNotOutlastTheWatching(t *testing.T) { // XEP-0352
	s := bound()
	s.SetInactive(true)
	s.Send(&Stanza{Kind: Available, From: "ben@localhost/desk", XML: "ben"})
	if got := flush(s, 2); got != nil {
		t.Fatalf("an inactive client got %q", got)
	}
	s.Send(&Stanza{Kind: Unavailable, From: s.JID().String(), XML: "own"})
	if got := flush(s, 2); !slices.Equal(got, []string{"ben", "own"}) {
		t.Errorf("on going unavailable it got %q, want all that was held", got)
	}
}

func TestACountOvertakesAFullWindowButNotARefusal(t *testing.T) { // XEP-0198 §4
	s := bound()
	s.EnableAcks("id", time.Minute, "")
	s.Send(&Stanza{Kind: Message, XML: string(make([]byte, limits.Default().OutputBytes/2))})
	flush(s, 4)
	const refusal = "<message type='error'/>"
	for _, st := range []*Stanza{{Kind: Message, XML: "chat"}, {Kind: Nonza, XML: "first"}, {Kind: Reply, XML: refusal}, {Kind: Nonza, XML: "second"}} {
		s.Send(st)
	}
	for acked, want := range [][]string{{"first"}, {"chat", refusal, "second"}} {
		if err := s.Acknowledge(uint32(acked)); err != nil {
			t.Fatal(err)
		}
		var got []string
		taken, _ := s.Take(s.Link(), make([]*Stanza, 0, 8), math.MaxInt)
		for _, st := range taken {
			if st != ackRequest {
				got = append(got, st.XML)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("with %d acknowledged came %q, want %q", acked, got, want)
		}
	}
}
