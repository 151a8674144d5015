package presence

import (
	"fmt"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// reader is a stream that encodes what it is sent, as c2s does at a flush.
type reader struct {
	session.Link
	session *session.Session
	woken   bool
}

func (r *reader) Wake(bool) { r.woken = true }

// audience is one sender and its watchers, with everything above the transport.
type audience struct {
	service *Service
	readers []*reader // the sender is first
	update  *session.Stanza
	taken   []*session.Stanza
	output  []byte
}

// newAudience spreads the watchers over domains.
func newAudience(watchers int, domains ...string) *audience {
	live, counts := limits.NewLive(limits.Default()), new(metrics.Set)
	dir := session.NewDirectory(live, limits.NewBudget(live), counts)
	a := &audience{
		service: Register(router.New(router.Core{Directory: dir, Limits: live, Metrics: counts}), nil),
		update:  &session.Stanza{Kind: session.Available, From: "ana@localhost/desk", XML: "><show>away</show></presence>"},
		taken:   make([]*session.Stanza, 0, 8),
	}
	records := []*account.Record{{JID: "ana@localhost"}}
	for i := range watchers {
		jid := fmt.Sprintf("watcher%d@%s", i, domains[i%len(domains)])
		records[0].Contacts = append(records[0].Contacts, account.Contact{JID: jid, State: account.From | account.Listed})
		records = append(records, &account.Record{JID: jid})
	}
	for _, record := range records {
		u, r := dir.Enter(stanza.Trusted(record.JID), account.NewSnapshot(record)), new(reader)
		r.session = u.Bind(stanza.Trusted(record.JID+"/desk"), 1, r)
		r.session.Set(session.Watching, true)
		u.Unlock()
		a.readers = append(a.readers, r)
	}
	return a
}

// fanOut broadcasts one presence, encodes it for each recipient, and returns how many there were.
func (a *audience) fanOut() (delivered int) {
	sender := a.readers[0].session
	a.service.locked(sender, func() { a.service.show(sender, a.update) })
	for _, r := range a.readers {
		if !r.woken {
			continue
		}
		r.woken = false
		taken, _ := r.session.Take(r, a.taken, 1<<16)
		for _, st := range taken {
			a.output = st.AppendTo(a.output[:0], r.session.User().JID().String(), false)
			delivered++
		}
	}
	return delivered
}

func TestBroadcastReachesEachWatcherAndTheSender(t *testing.T) { // RFC 6121 §4.4.2
	a := newAudience(18, "localhost")
	if got := a.fanOut(); got != 19 {
		t.Errorf("delivered %d, want 19", got)
	}
	const want = "<presence from='ana@localhost/desk' to='watcher17@localhost'><show>away</show></presence>"
	if string(a.output) != want {
		t.Errorf("the last watcher got %s, want %s", a.output, want)
	}
}

// idleService has no contacts, so none of its methods is called.
type idleService struct{ router.Service }

func TestBroadcastToAccountsAllocatesNothing(t *testing.T) {
	a := newAudience(18, "localhost", "other.example")
	if err := a.service.router.Attach("gateway.localhost", idleService{}); err != nil {
		t.Fatal(err)
	}
	sender := a.readers[0].session
	for _, r := range a.readers { // so that each keeps its queue, which is otherwise borrowed from a pool
		r.session.SetInactive(true)
	}
	broadcast := func() { a.service.locked(sender, func() { a.service.show(sender, a.update) }) }
	broadcast()
	if n := testing.AllocsPerRun(100, broadcast); n > 0 {
		t.Errorf("a broadcast allocates %v times", n)
	}
	for _, r := range a.readers {
		r.session.SetInactive(false)
	}
	if got := a.fanOut(); got != 2*19 {
		t.Errorf("delivered %d, want the one that was held and one more for each of 19", got)
	}
}

func BenchmarkFanOut(b *testing.B) {
	for _, watchers := range []int{18, 500, 5000} {
		b.Run(fmt.Sprint(watchers), func(b *testing.B) {
			a := newAudience(watchers, "localhost")
			a.fanOut()
			b.ReportAllocs()
			for b.Loop() {
				if got := a.fanOut(); got != watchers+1 {
					b.Fatalf("delivered %d of %d", got, watchers+1)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*(watchers+1)), "ns/recipient")
		})
	}
}
