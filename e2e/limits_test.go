package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// Each limit is met at its default: once just under, and once just over.
var defaults = limits.Default()

const memoryCap = 256 << 20

// startCapped runs the binary with its memory capped. Limits of time need start, for its fake clock.
func startCapped(t *testing.T, options ...xmpptest.Option) *xmpptest.Process {
	t.Helper()
	t.Parallel()
	return xmpptest.StartProcess(t, append(options, xmpptest.MemoryCap(memoryCap))...)
}

// counted runs exceed, which must move a counter of limits that were passed.
func counted(t *testing.T, srv interface{ Metric(string) int }, exceed func()) {
	t.Helper()
	total := func() int { return srv.Metric("xmppd_limited_total") }
	before := total()
	exceed()
	xmpptest.Eventually(t, "the limit is counted", func() bool { return total() > before })
}

func nested(depth int) string {
	return `<message to='ana@localhost/desk'>` + strings.Repeat("<a>", depth-1) + strings.Repeat("</a>", depth-1) + `</message>`
}

func TestLimitsOfAStanza(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("ana"))
	for _, tc := range []struct {
		name   string
		limit  int
		stanza func(n int) string
	}{
		{"size", defaults.StanzaBytes, func(n int) string { return padded(chat("ana@localhost/desk", "%s"), n) }},
		{"size of a presence", defaults.PresenceBytes, func(n int) string { return padded(status("%s"), n) }},
		{"depth", defaults.Depth, nested},
		{"attributes", defaults.Attributes, func(n int) string {
			return `<message to='ana@localhost/desk'><a ` + strings.Join(names("a", n), "='' ") + `=''/></message>`
		}},
	} {
		for _, transport := range []xmpptest.Transport{xmpptest.TCP, xmpptest.WebSocket} {
			t.Run(tc.name+" on "+transport.String(), func(t *testing.T) {
				ana, limit := srv.In(t).Over(transport).Login("ana/desk"), tc.limit
				if transport == xmpptest.WebSocket && strings.HasPrefix(tc.name, "size") {
					limit -= len(" xmlns='jabber:client'")
				}
				ana.Send(tc.stanza(limit))
				ana.AwaitFunc("the stanza itself", func(e xmpptest.Element) bool { return e.Attr["from"] == ana.JID && e.Attr["type"] != "error" })
				counted(t, srv, func() {
					ana.Send(tc.stanza(limit + 1))
					ana.AwaitStreamError("policy-violation")
				})
			})
		}
	}
}

func TestLimitOfSizeBeforeLogin(t *testing.T) {
	srv := startCapped(t)
	c := srv.Connect("ana")
	const auth = `<auth ` + nsSASL + ` mechanism='NONE' padding='%s'/>`
	c.Send(padded(auth, defaults.StanzaBytesBeforeLogin))
	refused(t, c.AwaitSASL(), "invalid-mechanism")
	counted(t, srv, func() {
		c.Send(padded(auth, defaults.StanzaBytesBeforeLogin+1))
		c.AwaitStreamError("policy-violation")
	})
}

func TestLimitOfTimeToLogIn(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana"))
	quick, dawdling, unbound := srv.Authenticated("ana"), srv.Connect("ana"), srv.Authenticated("ana")
	silent, handshaking := srv.Dial(), srv.Connect("ana")
	stallHandshake(handshaking)
	srv.Advance(defaults.LoginTimeout - time.Second)
	quick.Bind("desk")
	refused(t, dawdling.Plain("ana", "wrong"), "not-authorized") // activity earns no more time

	counted(t, srv, func() {
		srv.Advance(2 * time.Second)
		dawdling.AwaitStreamError("connection-timeout")
		unbound.AwaitStreamError("connection-timeout")
		silent.AwaitEnd()
		handshaking.AwaitEnd()
	})
	quick.Sync()
}

func TestLimitOfAttemptsOnAStream(t *testing.T) { // RFC 6120 §6.4.5
	srv := startCapped(t, xmpptest.Users("ana"))
	failing := func(times int) *xmpptest.Client {
		c := srv.Connect("ana")
		for range times {
			refused(t, c.Plain("ana", "wrong"), "not-authorized")
		}
		return c
	}
	succeeds(t, failing(defaults.LoginAttempts-1).Plain("ana", xmpptest.Password))
	counted(t, srv, func() { failing(defaults.LoginAttempts).AwaitStreamError("policy-violation") })
}

func TestQuietClientIsProbedAndKept(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana"))
	ana := srv.Login("ana")
	for range 3 { // TCP acknowledges each
		probe := make(chan string, 1)
		go func() {
			b, err := ana.Buffered().ReadByte()
			probe <- fmt.Sprintf("%q, %v", b, err)
		}()
		xmpptest.Eventually(t, "a probe comes", func() bool { srv.Advance(defaults.ProbeTimeout); return len(probe) > 0 })
		if got := <-probe; got != "' ', <nil>" {
			t.Fatalf("the probe is %s", got)
		}
	}
	ana.Sync()
}

func TestLimitsOfSilence(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.BehindProxy(), xmpptest.Mutual("ana", "ben"))
	at := srv.From("192.0.2.1")
	const probe = `<iq type='get'>` + ping + `</iq>` // TCP's acknowledgement would be only the proxy's
	ana, ben, dozing := at.Online("ana/desk"), at.Online("ben/phone"), at.Login("ben/tablet")
	dozing.Send(inactive)
	dozing.Sync()
	srv.Advance(defaults.ProbeAfter - time.Second)
	ben.Never(probe)

	srv.Advance(2 * time.Second)
	id := ana.Await(probe).Attr["id"]
	srv.Advance(defaults.ProbeTimeout - time.Second)
	ana.Send(`<iq type='result' id='%s' to='localhost'/>`, id)
	ana.Sync()
	ben.Sync()

	srv.Advance(defaults.ProbeAfter - time.Second)
	ben.Sync()
	srv.Advance(2 * time.Second)
	ana.Await(probe)
	srv.Advance(defaults.ProbeTimeout + time.Second)
	ben.Await(gone, ana.JID)
	dozing.Never(probe)
}

func TestUnansweredAckRequestDetachesTheStream(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Mutual("ana", "ben"))
	ben := srv.Online("ben/desk")
	ana, id := resumable(srv.Endpoint, "ana/phone")
	ana.Inbox = nil
	srv.Advance(defaults.ProbeAfter + time.Second)
	ana.Await(`<r ` + nsSM + `/>`)
	srv.Advance(defaults.ProbeTimeout + time.Second)
	ana.AwaitEnd()
	_, answer := srv.Resume(ana, id)
	want(t, answer, `<resumed `+nsSM+`/>`)
	ben.Never(gone, ana.JID)
}

func TestLimitsOfAnAddress(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.BehindProxy(), xmpptest.Users("ana"), allowRegistration)
	// Each connection comes from another address of one /64.
	from := func(network, host int) xmpptest.Endpoint {
		return srv.From(fmt.Sprintf("2001:db8:0:%d::%d", network, host+1))
	}

	var pending *xmpptest.Client
	for i := range defaults.PendingPerAddress {
		pending = from(1, i).Connect("ana")
	}
	counted(t, srv, func() { from(1, 0).Dial().AwaitEnd() })
	succeeds(t, pending.Plain("ana", xmpptest.Password))
	pending.Open("localhost")
	pending.Bind("")
	from(1, 0).Connect("ana")

	for i := range defaults.FailedLoginsPerAddress {
		if i == defaults.FailedLoginsPerAddress-1 {
			from(2, i).Login("ana")
		}
		refused(t, from(2, i).Connect("ana").Plain(fmt.Sprint("guess", i), "wrong"), "not-authorized")
	}
	counted(t, srv, func() {
		refused(t, from(2, 0).Connect("ana").Plain("newcomer", xmpptest.Password), "temporary-auth-failure")
	})

	register := func(network, i int) xmpptest.Element {
		return from(network, i).Connect("ana").IQ("set", "", credentials(fmt.Sprint("new", i), "secret"))
	}
	for i := range defaults.RegistrationsPerAddress {
		want(t, register(3, i), `<iq type='result'/>`)
	}
	counted(t, srv, func() { want(t, register(3, 100), `<iq type='error'><error type='wait'/></iq>`) })
	want(t, register(4, 100), `<iq type='result'/>`)

	srv.Advance(time.Minute)
	from(2, 0).Login("ana")
}

func TestLimitOfAnID(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "stranger"))
	ana, stranger := srv.Online("ana/desk"), srv.Login("stranger")
	for _, name := range []string{"message", "presence", "iq type='get'"} {
		tag, _, _ := strings.Cut(name, " ")
		send := func(n int) string {
			id := strings.Repeat("i", n)
			stranger.Send(`<%s to='%s' id='%s'>%s</%s>`, name, ana.JID, id, ping, tag)
			return id
		}
		ana.Await(`<%s id='%s'/>`, tag, send(defaults.IDBytes))
		counted(t, srv, func() {
			id := send(defaults.IDBytes + 1)
			refused(t, stranger.Await(`<%s id='%s'/>`, tag, id), "policy-violation")
			ana.Never(`<%s id='%s'/>`, tag, id)
		})
	}
}

func TestQuotingAStrangersStanzaNeitherDisconnectsNorSlows(t *testing.T) { // RFC 6120 §8.3.1
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "stranger"))
	for _, transport := range []xmpptest.Transport{xmpptest.TCP, xmpptest.WebSocket} {
		ana, text := srv.Over(transport).Login("ana"), strings.Repeat(`"`, defaults.StanzaBytes-1000)
		id := ana.EnableResumption()
		for _, resumes := range []bool{false, false, true} {
			srv.Login("stranger").Send(`<iq type='get' id='q' to='%s'><x xmlns='urn:example:x'>%s</x></iq>`, ana.JID, text)
			from := ana.Await(`<iq type='get'/>`).Attr["from"]
			if ana.Ack(); resumes {
				ana, _ = srv.Over(transport).Resume(ana, id)
			}
			ana.Send(`<iq type='error' id='q' to='%s'><x xmlns='urn:example:x'>%s</x></iq>`, from, strings.ReplaceAll(text, `"`, "&quot;"))
			ana.Sync()
		}
	}
}
