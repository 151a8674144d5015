package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

var everyTransport = []xmpptest.Transport{xmpptest.TCP, xmpptest.StartTLS, xmpptest.WebSocket}

func slowed(srv interface{ Metric(string) int }, limit string) int {
	return srv.Metric(`xmppd_limited_total{limit="` + limit + `"}`)
}

// ackAlways makes c answer each <r/> as it reads it, as a real client does.
func ackAlways(c *xmpptest.Client) {
	c.Observe = func(e xmpptest.Element) {
		if e.Name == "r" {
			c.Ack()
		}
	}
}

func TestStreamOverItsRateIsSlowedAndLosesNothing(t *testing.T) { // RFC 6120 §13.12
	const size, burst, rate = 1000, 50, 10
	for limit, set := range map[string]func(*limits.Limits){
		"stanza-rate": func(l *limits.Limits) { l.StanzaBurst, l.StanzaRate = burst, rate },
		"byte-rate":   func(l *limits.Limits) { l.ByteBurst, l.ByteRate = burst*size, rate*size },
	} {
		for _, transport := range everyTransport {
			t.Run(limit+" on "+transport.String(), func(t *testing.T) {
				srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "ben"), xmpptest.Limits(set))
				ana, ben, length := srv.Over(transport).Login("ana"), srv.Login("ben"), size
				if transport == xmpptest.WebSocket {
					length -= len(" xmlns='jabber:client'")
				}
				srv.Advance(time.Minute) // pays for the login, and saves up no more than one burst
				for i := range burst + 3*rate {
					ana.Send(padded(fmt.Sprintf(`<message to='%s' id='%d'><body>%%s</body></message>`, ben.JID, i), length))
				}
				got := 0
				for want := burst; want <= burst+3*rate; want += rate {
					for ; got < want; got++ {
						if id := ben.Await(`<message/>`).Attr["id"]; id != fmt.Sprint(got) {
							t.Fatalf("message %s came as number %d", id, got)
						}
					}
					ben.Never(`<message/>`)
					srv.Advance(time.Second)
				}
				if ana.Sync(); slowed(srv, limit) == 0 {
					t.Error("the limit was not counted")
				}
			})
		}
	}
}

func TestWhatWaitsForTheRateTakesEffectWhenTheClientGoes(t *testing.T) {
	for _, transport := range everyTransport {
		srv := xmpptest.Start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.StanzaBurst = 2 }))
		ana, ben := srv.Over(transport).Login("ana"), srv.Login("ben")
		// More than one read, yet little enough for TCP to send at once: a reset discards what the client has not sent.
		for range 4 {
			ana.Send(padded(chat(ben.JID, "%s"), 9000))
		}
		ana.Send(chat(ben.JID, "last"))
		ben.Await(`<message/>`)
		ana.Drop()
		ben.Send(chat(ana.JID, "this is answered with a reset"))
		ben.Await(said("last"))
	}
}

func TestMessageOfTheLargestSizeFitsTheSmallestBudget(t *testing.T) {
	srv := start(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.BufferBytes = 64 << 10 }))
	ana := srv.Login("ana")
	ana.Send(padded(`<message type='error' to='localhost' id='m'>%s</message>`, defaults.StanzaBytes))
	ana.Sync()
}

func TestAcknowledgementIsTakenOutOfTurn(t *testing.T) {
	const size = 50_000
	for _, transport := range everyTransport {
		t.Run(transport.String(), func(t *testing.T) {
			srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) {
				l.StanzaBurst, l.OutputBytes = 20, 4*size
			}))
			ana, ben := srv.Over(transport).Login("ana"), srv.Login("ben")
			ana.EnableResumption()
			ackAlways(ana)
			for range 50 { // the clock stands still, so these wait for good
				ana.Send(padded(`<message type='error' to='localhost' id='%s'/>`, 1000))
			}
			for range 10 { // more than may be unacknowledged
				ben.Send(padded(chat(ana.JID, "%s"), size))
				ana.Await(`<message type='chat'/>`)
				ana.Ack()
			}
			xmpptest.Eventually(t, "the rest has had its turn", func() bool {
				srv.Advance(time.Second)
				return srv.Metric(`xmppd_stanzas_total{kind="message"}`) == 60
			})
			ana.Sync()
		})
	}
}

const largeAnswer, askForIt = 200_000, `<iq type='get' id='v'><query xmlns='jabber:iq:private'><x xmlns='urn:example:x'/></query></iq>`

func withLargeAnswer(c *xmpptest.Client) *xmpptest.Client {
	c.Set("", padded(`<query xmlns='jabber:iq:private'><x xmlns='urn:example:x'>%s</x></query>`, largeAnswer))
	return c
}

func TestClientThatAsksForMuchGetsItAtItsOwnPace(t *testing.T) {
	requests := 3 * defaults.OutputBytes / largeAnswer
	for name, prepare := range map[string]func(*xmpptest.Client){
		"reading":       func(*xmpptest.Client) {},
		"acknowledging": func(c *xmpptest.Client) { c.EnableResumption(); ackAlways(c) },
	} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, xmpptest.Users("ana"))
			ana := withLargeAnswer(srv.Login("ana"))
			prepare(ana)
			counted(t, srv, func() { ana.Send(strings.Repeat(askForIt, requests)) })
			for range requests {
				ana.Await(`<iq type='result' id='v'/>`)
			}
			ana.Sync()
		})
	}
}

func TestStreamDoesNotWaitForAnAcknowledgementThatCannotCome(t *testing.T) {
	const requests = 20
	for name, rest := range map[string]string{
		"behind its end":    "</stream:stream>",
		"behind more input": strings.Repeat(" ", defaults.InputBytes+1),
	} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, xmpptest.Users("ana"), xmpptest.Unthrottled())
			ana := withLargeAnswer(srv.Login("ana"))
			ana.EnableResumption()
			ana.Send(strings.Repeat(askForIt, requests) + rest)
			for range requests {
				ana.Await(`<iq type='result' id='v'/>`)
			}
		})
	}
}

func TestAnswersPassAFullWindowWhenItsAcknowledgementIsOutOfReach(t *testing.T) {
	const requests = 10
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	ana, ben := withLargeAnswer(srv.Login("ana")), srv.Login("ben")
	ana.EnableResumption()
	for range defaults.OutputBytes/2/largeAnswer + 1 {
		ben.Send(padded(chat(ana.JID, "%s"), largeAnswer))
	}
	ben.Never(`<message type='error'/>`)
	ana.Send(strings.Repeat(askForIt, requests) + strings.Repeat(" ", defaults.InputBytes+1))
	for range requests {
		ana.Await(`<iq type='result' id='v'/>`)
	}
	if slowed(srv, "input-bytes")+slowed(srv, "output-bytes") == 0 {
		t.Error("the stream never waited")
	}
}

func TestReceiptsEarnNoFurtherReceipts(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.StanzaBurst = 20 }))
	ana := srv.Login("ana")
	ana.Send(chat(ana.JID, "to myself"))
	for range 20 - 2 {
		ana.Await(`<message/>`)
		ana.Send(`<message to='%s'><received xmlns='urn:xmpp:receipts' id='m'/></message>`, ana.JID)
	}
	counted(t, srv, func() { ana.Send(strings.Repeat(`<message to='localhost' type='headline'/>`, 10)) })
}

func TestAccountThatIsPastItsShareLosesItsLargestSession(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("hog", "ana"), xmpptest.Unthrottled(), xmpptest.Limits(func(l *limits.Limits) {
		l.OutputBytes = largeAnswer / 2
	}))
	bystander, modest := srv.Login("ana"), withLargeAnswer(srv.Login("hog"))
	var stalled []*xmpptest.Client
	for range 3 {
		stalled = append(stalled, srv.Login("hog"))
	}
	for _, c := range stalled {
		c.Send(strings.Repeat(askForIt, 100)) // and never reads
	}
	xmpptest.Eventually(t, "one gives way", func() bool {
		srv.Advance(250 * time.Millisecond)
		return srv.Metric(`xmppd_closes_total{reason="buffer-bytes"}`) > 0
	})
	bystander.Sync()
	for _, c := range stalled {
		c.Drop()
	}
	xmpptest.Eventually(t, "the others have gone", func() bool { return srv.Metric(`xmppd_streams{state="bound"}`) == 2 })
	modest.Sync()
}

func TestAnswersThatAreDueBarelyCountAgainstTheRate(t *testing.T) {
	const burst, askers = 50, 4
	for name, exchange := range map[string][2]string{
		"results":  {`<iq type='get' id='q' to='%s'>` + ping + `</iq>`, `<iq type='result' id='q' to='%s'><x xmlns='urn:example:x'>%%s</x></iq>`},
		"receipts": {`<message id='q' to='%s'><request xmlns='urn:xmpp:receipts'/></message>`, `<message id='q' to='%s'><received xmlns='urn:xmpp:receipts' id='%%s'/></message>`},
	} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "stranger"),
				xmpptest.Limits(func(l *limits.Limits) { l.StanzaBurst, l.ByteBurst = burst, 32<<10 }))
			ana := srv.Login("ana/desk")
			var answer string
			for range askers {
				stranger := srv.Login("stranger")
				answer = padded(fmt.Sprintf(exchange[1], stranger.JID), 1000)
				for range burst / 2 {
					stranger.Send(exchange[0], ana.JID)
					ana.AwaitFunc("the request", func(e xmpptest.Element) bool { return e.Attr["id"] == "q" })
					ana.Send(answer)
					stranger.AwaitFunc("the answer", func(e xmpptest.Element) bool { return e.Attr["id"] == "q" })
				}
			}
			ana.Sync()
			counted(t, srv, func() { ana.Send(strings.Repeat(answer, 4*burst)) }) // nobody asked for these
		})
	}
}
