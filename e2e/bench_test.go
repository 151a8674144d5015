package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

// These show the shape of the cost. Each runs at the limit and at a tenth of it, so ns/unit should be about the same
// in both. A bystander on the same loop pings every millisecond, and its 99th percentile shows whether it was stalled.

func benchServer(b *testing.B, options ...xmpptest.Option) *xmpptest.Server {
	return xmpptest.Start(b, append(options, xmpptest.Users("ana", "bystander"), xmpptest.Unthrottled(),
		xmpptest.Set(func(s *config.Settings) { s.Loops = 1 }))...)
}

// ask sends xml, and waits until the server has handled it.
func (p *pipe) ask(b *testing.B, xml string) []byte {
	p.write([]byte(xml + `<iq type='get' id='handled'>` + ping + `</iq>`))
	output, found := p.await(b, "handled")
	if !found {
		b.Fatalf("the stream ended with %.500s", output[max(0, len(output)-500):])
	}
	return output
}

func loggedIn(b *testing.B, srv *xmpptest.Server, user, then string) *pipe {
	p := openPipe(srv)
	p.ask(b, strings.Join(logIn(user), "")+then)
	return p
}

func measure(b *testing.B, srv *xmpptest.Server, units int, operation func()) {
	bystander, stop, result := loggedIn(b, srv, "bystander", ""), make(chan struct{}), make(chan []time.Duration)
	go func() {
		var waits []time.Duration
		defer func() { result <- waits }()
		pace := time.NewTicker(time.Millisecond)
		defer pace.Stop()
		for {
			began := time.Now()
			bystander.ask(b, "")
			waits = append(waits, time.Since(began))
			select {
			case <-stop:
				return
			case <-pace.C:
			}
		}
	}()
	for b.Loop() {
		operation()
	}
	close(stop)
	waits := <-result
	slices.Sort(waits)
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*units), "ns/unit")
	b.ReportMetric(float64(waits[len(waits)*99/100].Microseconds()), "bystander-p99-µs")
}

func atTwoSizes(b *testing.B, limit int, run func(b *testing.B, n int)) {
	for _, n := range []int{limit / 10, limit} {
		b.Run(fmt.Sprint(n), func(b *testing.B) { run(b, n) })
	}
}

// crowd starts a server on which n users are online, each related to ana by state.
func crowd(b *testing.B, n int, state account.State) (srv *xmpptest.Server, online []*pipe) {
	var options []xmpptest.Option
	for _, name := range names("c", n) {
		options = append(options, xmpptest.Related("ana", name, state))
	}
	srv = benchServer(b, options...)
	for _, name := range names("c", n) {
		online = append(online, loggedIn(b, srv, name, status("online")))
	}
	return srv, online
}

func BenchmarkLoginWithManyContacts(b *testing.B) {
	atTwoSizes(b, defaults.Contacts, func(b *testing.B, n int) {
		srv, _ := crowd(b, n, account.To)
		login := strings.Join(logIn("ana"), "") + `<iq type='get' id='r'>` + rosterItem("") + `</iq><presence/>`
		measure(b, srv, n, func() {
			ana := openPipe(srv)
			if got := strings.Count(string(ana.ask(b, login)), ">online<"); got != n {
				b.Fatalf("%d of %d contacts are online", got, n)
			}
			ana.close()
		})
	})
}

func BenchmarkPresenceToManyWatchers(b *testing.B) {
	atTwoSizes(b, defaults.Contacts, func(b *testing.B, n int) {
		srv, watchers := crowd(b, n, account.From)
		ana, round := loggedIn(b, srv, "ana", ""), 0
		measure(b, srv, n, func() {
			round++
			text := fmt.Sprint("round ", round, ".")
			ana.ask(b, status(text))
			for _, watcher := range watchers {
				if _, found := watcher.await(b, text); !found {
					b.Fatal("a watcher was closed")
				}
			}
		})
	})
}

// One read holds the whole burst, so the bystander waits unless the sender gives way.
func BenchmarkBurstToManyWatchers(b *testing.B) {
	atTwoSizes(b, defaults.Contacts, func(b *testing.B, n int) {
		const burst = 200
		srv, watchers := crowd(b, n, account.From)
		ana, round := loggedIn(b, srv, "ana", ""), 0
		measure(b, srv, n*burst, func() {
			round++
			text := fmt.Sprint("round ", round, ".")
			ana.ask(b, strings.Repeat(`<presence/>`, burst-1)+status(text))
			for _, watcher := range watchers {
				if _, found := watcher.await(b, text); !found {
					b.Fatal("a watcher was closed")
				}
			}
		})
	})
}

func BenchmarkStanzaAByteAtATime(b *testing.B) {
	atTwoSizes(b, defaults.StanzaBytes, func(b *testing.B, n int) {
		srv := benchServer(b)
		ana, pacer := loggedIn(b, srv, "ana", ""), openPipe(srv)
		pacer.ask(b, strings.Replace(strings.Join(logIn("ana"), ""), "desk", "pacer", 1))
		stanza := []byte(padded(chat("ana@localhost/desk", "%s"), n))
		measure(b, srv, n, func() {
			for i := range stanza {
				ana.write(stanza[i : i+1])
				if i%256 == 0 { // a socket would hand over what has piled up in one read; a pipe must be paced instead
					pacer.ask(b, "")
				}
			}
			if echo := ana.ask(b, ""); len(echo) < n {
				b.Fatalf("got %.200s", echo)
			}
		})
	})
}

func BenchmarkDeepNesting(b *testing.B) {
	atTwoSizes(b, defaults.Depth, func(b *testing.B, n int) {
		const batch = 100
		srv := benchServer(b)
		ana, stanzas := loggedIn(b, srv, "ana", ""), strings.Repeat(nested(n), batch)
		measure(b, srv, n*batch, func() {
			if echo := ana.ask(b, stanzas); len(echo) < len(stanzas) {
				b.Fatalf("got %.200s", echo)
			}
		})
	})
}
