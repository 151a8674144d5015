package e2e

import (
	"fmt"
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func scramFirst(user string) string { return "n,,n=" + user + ",r=abc" }

func beginSCRAM(user string) string {
	return `<auth ` + nsSASL + ` mechanism='SCRAM-SHA-1'>` + xmpptest.Base64(scramFirst(user)) + `</auth>`
}

func TestUnfinishedSCRAMIsAnAttemptOfTheStream(t *testing.T) { // RFC 6120 §6.4.2, §6.4.5
	srv := start(t)
	for _, begin := range []string{beginSCRAM("ana"), authenticate("SCRAM-SHA-1", scramFirst("ana"), "")} {
		c := srv.Connect("ana")
		for range defaults.LoginAttempts {
			c.Send(begin)
			if answer := c.AwaitSASL(); answer.Name != "challenge" {
				t.Fatalf("got %v", answer)
			}
		}
		c.Send(begin)
		c.AwaitStreamError("policy-violation")
	}
}

func TestUnfinishedSCRAMIsAnAttemptOfTheAddress(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.FakeClock(), xmpptest.BehindProxy(), xmpptest.Users("ana", "ben"))
	nat := srv.From("192.0.2.7")
	nat.Login("ana").Close()
	ways := []func(*xmpptest.Client){
		func(*xmpptest.Client) {},
		func(c *xmpptest.Client) { c.Send(`<abort ` + nsSASL + `/>`); c.AwaitSASL() },
		func(c *xmpptest.Client) { c.Send(`<response ` + nsSASL + `>!</response>`); c.AwaitSASL() },
		func(c *xmpptest.Client) { c.Send(`<auth ` + nsSASL + ` mechanism='PLAIN'/>`); c.AwaitSASL() },
		func(c *xmpptest.Client) { c.StartTLS(xmpptest.TLSConfig(xmpptest.Domain)) },
	}
	for i := range defaults.FailedLoginsPerAddress {
		c := nat.Connect("ana")
		c.Send(beginSCRAM(fmt.Sprint("nobody", i)))
		c.Await(`<challenge ` + nsSASL + `/>`)
		ways[i%len(ways)](c)
		c.Drop()
	}
	xmpptest.Eventually(t, "the streams have ended", func() bool { return srv.Metrics().Negotiating.Load() == 0 })
	refused(t, nat.Connect("ben").Plain("ben", xmpptest.Password), "temporary-auth-failure")
	nat.Login("ana") // she has logged in from there
}

func TestRefusedBindingIsNoAttempt(t *testing.T) { // RFC 5802 §6
	srv := start(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.LoginAttempts = 1 })).Over(xmpptest.StartTLS)
	refusedFourTimes := func() *xmpptest.Client {
		c := srv.Connect("ana")
		c.Send(`<auth `+nsSASL+` mechanism='SCRAM-SHA-256-PLUS'>%s</auth>`, xmpptest.Base64("p=tls-unique,,n=ana,r=abc"))
		refused(t, c.AwaitSASL(), "malformed-request")
		_, verdict := scramLogin(t, c, "SCRAM-SHA-1-PLUS", "ana", xmpptest.Password,
			scram.ChannelBinding{Type: scram.ChannelBindingTLSExporter, Data: []byte("of another channel")})
		refused(t, verdict, "not-authorized")
		for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-1"} {
			c.Send(authenticate(mechanism, "y,,n=ana,r=abc", ""))
			refused(t, c.AwaitSASL(), "not-authorized")
		}
		return c
	}
	succeeds(t, refusedFourTimes().Plain("ana", xmpptest.Password))

	c := refusedFourTimes() // it has tried every mechanism that binds, so now it repeats itself
	c.Send(authenticate("SCRAM-SHA-1", "y,,n=ana,r=abc", ""))
	c.AwaitStreamError("policy-violation")
}
