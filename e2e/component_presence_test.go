package e2e

import (
	"fmt"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// gus is an address of a gateway.
const (
	gatewayDomain = "gateway.localhost"
	gus           = "gus@" + gatewayDomain
	gusDesk       = gus + "/desk"
	gusPhone      = gus + "/phone"

	// These take a 'from' and a 'to', and the last a type. They serve as stanzas and as patterns.
	presenceFromTo = `<presence from='%s' to='%s'/>`
	statusFromTo   = `<presence from='%s' to='%s'><status>%s</status></presence>`
	typeFromTo     = `<presence from='%s' to='%s' type='%s'/>`
)

// knowsGus makes an account that has that state with gus.
func knowsGus(user string, state account.State) xmpptest.Option {
	return xmpptest.Account(user, func(d *account.Dump) {
		d.Contacts = append(d.Contacts, account.Contact{JID: gus, State: state | account.Listed})
	})
}

// withGateway returns once the gateway has been told of who is online, which is nobody. Otherwise it might hear of
// the first login twice.
func withGateway(t *testing.T, options ...xmpptest.Option) (*xmpptest.Server, *xmpptest.Client) {
	t.Helper()
	srv := start(t, append(options, xmpptest.Components(gatewayDomain), knowsGus("porter", account.To))...)
	porter := srv.Online("porter")
	gateway := srv.Component(gatewayDomain)
	gateway.Await(typeFromTo, porter.Bare(), gus, "probe")
	porter.Close()
	return srv, gateway
}

// watchingGus is online, and sees both of his resources.
func watchingGus(srv *xmpptest.Server, gateway *xmpptest.Client, who string) *xmpptest.Client {
	c := srv.Online(who)
	answerForGus(gateway, c)
	gateway.Drain()
	c.Drain()
	return c
}

func answerForGus(gateway, c *xmpptest.Client) {
	gateway.Await(typeFromTo, c.Bare(), gus, "probe")
	for _, jid := range []string{gusDesk, gusPhone} {
		gateway.Send(presenceFromTo, jid, c.Bare())
		c.Await(available, jid)
	}
}

// told checks all the presence that c has not yet claimed, in order.
func told(t *testing.T, c *xmpptest.Client, patterns ...string) {
	t.Helper()
	got := only(c.Drain(), `<presence/>`)
	if len(got) != len(patterns) {
		t.Fatalf("%s got %v, want %q", c.JID, got, patterns)
	}
	for i, pattern := range patterns {
		want(t, got[i], pattern)
	}
}

func TestBroadcastReachesAComponentOnce(t *testing.T) { // RFC 6121 §4.2.2, §4.4.2, §4.5.2
	srv, gateway := withGateway(t, knowsGus("ana", account.From), knowsGus("ben", 0))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/desk")
	ana.Send(status("at lunch"))
	ana.Send(`<presence to='%s'><status>for you</status></presence>`, gus)
	ana.Send(`<presence type='unavailable'><status>bye</status></presence>`)
	ana.Send(`<presence/>`)
	ana.Close()
	ben.Close()
	told(t, gateway,
		fmt.Sprintf(available, ana.JID), fmt.Sprintf(statusFromTo, ana.JID, gus, "at lunch"), status("for you"),
		`<presence type='unavailable'><status>bye</status></presence>`, fmt.Sprintf(available, ana.JID), fmt.Sprintf(gone, ana.JID))
}

func TestComponentsPresenceReachesEachAvailableResourceOnce(t *testing.T) { // RFC 6121 §8.5.2.1.2, §8.5.3.1
	srv, gateway := withGateway(t, knowsGus("ana", account.To))
	desk, phone, silent := srv.Online("ana/desk"), srv.Online("ana/phone"), srv.Login("ana/silent")
	desk.Drain()
	phone.Drain()
	gateway.Send(statusFromTo, gusDesk, desk.Bare(), "to all")
	gateway.Send(statusFromTo, gusPhone, phone.JID, "to one")
	gateway.Sync()
	told(t, desk, status("to all"))
	told(t, phone, status("to all"), status("to one"))
	told(t, silent)
}

func TestComponentProbes(t *testing.T) { // RFC 6121 §4.3.2
	options := []xmpptest.Option{xmpptest.Users("stranger"), knowsGus("asked", account.PendingIn)}
	for _, user := range []string{"ana", "offline", "invisible", "blocking"} {
		options = append(options, knowsGus(user, account.From))
	}
	srv, gateway := withGateway(t, options...)
	for _, who := range []string{"ana/desk", "ana/phone", "stranger/desk", "asked/desk"} {
		srv.Online(who)
	}
	srv.Online("invisible/desk").Set("", `<invisible xmlns='urn:xmpp:invisible:1'/>`)
	srv.Online("blocking/desk").Set("", blocking("block", gus))
	gateway.Drain()

	answer := func(from, typ string) string { return fmt.Sprintf(typeFromTo, from, gus, typ) }
	for to, answers := range map[string][]string{
		"ana@localhost":       {answer("ana@localhost/phone", "!"), answer("ana@localhost/desk", "!")},
		"ana@localhost/desk":  {answer("ana@localhost/desk", "!")},
		"offline@localhost":   {answer("offline@localhost", "unavailable")},
		"invisible@localhost": {answer("invisible@localhost", "unavailable")},
		"stranger@localhost":  {answer("stranger@localhost", "unsubscribed")},
		"nobody@localhost":    {answer("nobody@localhost", "unsubscribed")},
		"asked@localhost":     nil,
		"blocking@localhost":  nil, // XEP-0191 §3.3
	} {
		gateway.Send(typeFromTo, gus, to, "probe")
		told(t, gateway, answers...)
	}
}

func TestLoginProbesAComponent(t *testing.T) { // RFC 6121 §4.3.1
	srv, gateway := withGateway(t, knowsGus("ana", account.To), knowsGus("ben", account.To), knowsGus("cy", account.To))
	probe := func(c *xmpptest.Client) string { return fmt.Sprintf(typeFromTo, c.Bare(), gus, "probe") }
	ana := srv.Online("ana/desk")
	ana.Send(status("only the first asks"))
	ana.Sync()
	told(t, gateway, probe(ana))

	ana.Send(`<presence to='%s' type='probe'/>`, gus)
	gateway.Await(typeFromTo, ana.JID, gus, "probe")
	gateway.Send(typeFromTo, gus, ana.Bare(), "unsubscribed") // §4.3.2: it has never heard of her
	ana.Await(rosterPush, `subscription='none'`)

	ben := srv.Login("ben/desk")
	ben.Set("", blocking("block", gus))
	ben.Send(`<presence/>`)
	ben.Sync()
	told(t, gateway)

	cy := srv.Login("cy/desk")
	cy.Set("", `<invisible xmlns='urn:xmpp:invisible:1' probe='true'/>`)
	told(t, gateway, probe(cy))
}

func TestDirectedPresenceToAComponentIsWithdrawn(t *testing.T) { // RFC 6121 §4.6
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	for name, leave := range map[string]func(*xmpptest.Client){
		"directed":  func(c *xmpptest.Client) { c.Send(`<presence to='%s' type='unavailable'/>`, gusDesk) },
		"broadcast": func(c *xmpptest.Client) { c.Send(`<presence type='unavailable'/>`) },
		"invisible": func(c *xmpptest.Client) { c.Set("", `<invisible xmlns='urn:xmpp:invisible:1'/>`) },
		"closed":    func(c *xmpptest.Client) { c.SayGoodbye() },
		"dropped":   func(c *xmpptest.Client) { c.Drop() },
	} {
		ana := srv.Online("ana/" + name)
		ana.Send(`<presence to='%s'><status>for you</status></presence>`, gusDesk)
		ana.Send(status("for contacts"))
		ana.Sync()
		gateway.Send(typeFromTo, gusDesk, ana.JID, "probe") // §4.6.6
		told(t, gateway, fmt.Sprintf(statusFromTo, ana.JID, gusDesk, "for you"), fmt.Sprintf(typeFromTo, ana.JID, gusDesk, "!"))
		leave(ana)
		gateway.Await(typeFromTo, ana.JID, gusDesk, "unavailable")
		srv.Login(ana.JID) // which ends the session, if it is still there
		told(t, gateway)
	}
}

func TestDirectedPresenceOfAComponentIsWithdrawn(t *testing.T) { // RFC 6121 §4.6
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/desk")
	ana.Drain()
	gateway.Send(presenceFromTo, gusDesk, ana.JID)
	gateway.Send(presenceFromTo, gusPhone, ana.Bare())
	gateway.Send(typeFromTo, gusDesk, ana.JID, "unavailable")
	gateway.Close()
	ana.Await(gone, gusPhone)
	told(t, ana, fmt.Sprintf(available, gusDesk), fmt.Sprintf(available, gusPhone), fmt.Sprintf(gone, gusDesk))
}

func blocking(verb, jid string) string {
	return fmt.Sprintf(`<%s xmlns='urn:xmpp:blocking'><item jid='%s'/></%[1]s>`, verb, jid)
}

func TestBlockingAComponentsAddress(t *testing.T) { // XEP-0191 §3.3, §3.4
	for _, item := range []string{gus, gatewayDomain} {
		t.Run(item, func(t *testing.T) {
			srv, gateway := withGateway(t, knowsGus("ana", account.Both))
			ana := watchingGus(srv, gateway, "ana/desk")
			ana.Set("", blocking("block", item))
			ana.Await(gone, gusDesk)
			ana.Await(gone, gusPhone)
			gateway.Send(statusFromTo, gusDesk, ana.Bare(), "unheard")
			told(t, gateway, fmt.Sprintf(typeFromTo, ana.JID, gus, "unavailable"))
			told(t, ana)
			ana.Send(status("unseen"))
			ana.Sync()
			told(t, gateway)

			ana.Set("", blocking("unblock", item))
			answerForGus(gateway, ana)
			told(t, gateway, fmt.Sprintf(statusFromTo, ana.JID, gus, "unseen"))
		})
	}
}

func TestBlockingOneResourceOfAComponent(t *testing.T) { // XEP-0191 §6
	srv, gateway := withGateway(t, knowsGus("ana", account.Both))
	ana := watchingGus(srv, gateway, "ana/desk")
	ana.Send(`<presence to='%s'/>`, gusDesk)
	ana.Set("", blocking("block", gusDesk))
	gateway.Send(statusFromTo, gusDesk, ana.Bare(), "unheard")
	gateway.Send(statusFromTo, gusPhone, ana.Bare(), "heard")
	told(t, gateway, fmt.Sprintf(typeFromTo, ana.JID, gusDesk, "!"), fmt.Sprintf(typeFromTo, ana.JID, gusDesk, "unavailable"))
	told(t, ana, fmt.Sprintf(gone, gusDesk), status("heard"))

	ana.Set("", blocking("unblock", gusDesk))
	answerForGus(gateway, ana)
}

func TestPresenceErrorsPassBetweenUserAndComponent(t *testing.T) { // RFC 6120 §8.3
	const failure = `<presence from='%s' to='%s' type='error'><error type='cancel'><gone xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></presence>`
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/desk")
	for _, to := range []string{ana.JID, ana.Bare()} { // the second answers a probe or a request
		gateway.Send(failure, gus, to)
		ana.Await(failure, gus, to)
	}
	ana.Send(failure, ana.JID, gusDesk)
	gateway.Await(failure, ana.JID, gusDesk)

	gateway.Send(failure, gus, "nobody@localhost")
	gateway.Send(typeFromTo, gus, ana.Bare(), "asleep")
	told(t, gateway, `<presence type='error'><error><bad-request xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></presence>`)
}

func TestComponentLeavesAndReturns(t *testing.T) {
	srv, gateway := withGateway(t, knowsGus("ana", account.Both))
	ana := watchingGus(srv, gateway, "ana/desk")
	gateway.Drop()
	ana.Await(gone, gusDesk)
	ana.Await(gone, gusPhone)

	ana.Send(`<presence to='%s'/>`, gus)
	refused(t, ana.Await(typeFromTo, gus, ana.JID, "error"), "service-unavailable")
	ana.Send(`<presence to='hal@%s' type='subscribe'/>`, gatewayDomain)
	refused(t, ana.Await(`<presence type='error'/>`), "service-unavailable")
	ana.Send(status("meanwhile"))
	ana.Never(`<presence type='error'/>`)
	ana.Never(rosterPush, "")

	gateway = srv.Component(gatewayDomain)
	answerForGus(gateway, ana)
	told(t, gateway, fmt.Sprintf(statusFromTo, ana.JID, gus, "meanwhile"))
}

func TestFullUserCatchesUpWithAComponent(t *testing.T) {
	srv, gateway := withGateway(t, knowsGus("ana", account.To), xmpptest.Unthrottled())
	ana, _ := resumable(srv.Endpoint, "ana/desk")
	answerForGus(gateway, ana)
	for size := 64 << 10; size > 100; { // until not even a short one fits, since she acknowledges nothing
		gateway.Send(padded(`<message to='ana@localhost/desk'><body>%s</body></message>`, size))
		if len(only(gateway.Drain(), `<message type='error'/>`)) > 0 {
			size /= 2
		}
	}
	news := fmt.Sprintf(statusFromTo, gusDesk, ana.Bare(), padded("%s", 500))
	gateway.Send(news)
	gateway.Send(typeFromTo, gusPhone, ana.Bare(), "unavailable")
	told(t, gateway)

	ackAlways(ana)
	ana.Ack()
	ana.Await(gone, gusPhone)
	ana.Never(news)
	gateway.Await(typeFromTo, ana.Bare(), gus, "probe")
	gateway.Send(news)
	ana.Await(news)
}

func TestFullUserLosesNoFarewellOfAComponent(t *testing.T) {
	const addresses = 1000 // whose farewells are twice what a stream may have waiting
	srv, gateway := withGateway(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 64 << 10 }))
	ana := srv.Online("ana/desk")
	for _, resource := range names("r", addresses) {
		gateway.Send(presenceFromTo, gus+"/"+resource, ana.Bare())
		ana.Await(available, gus+"/"+resource)
	}
	ana.EnableResumption()
	ackAlways(ana)
	gateway.Drop()
	for range addresses {
		ana.Await(`<presence type='unavailable'/>`)
	}
}

func TestOnlySoManyForeignAddressesAreNoted(t *testing.T) {
	srv, gateway := withGateway(t, knowsGus("ana", account.To), xmpptest.Limits(func(l *limits.Limits) { l.ForeignPresence = 2 }))
	ana := watchingGus(srv, gateway, "ana/desk")
	gateway.Send(statusFromTo, gusDesk, ana.Bare(), "noted already")
	gateway.Send(statusFromTo, gus+"/third", ana.Bare(), "one too many")
	gateway.Send(typeFromTo, gusDesk, ana.Bare(), "unavailable")
	gateway.Send(statusFromTo, gus+"/fourth", ana.Bare(), "in its place")
	gateway.Sync()
	told(t, ana, status("noted already"), status("one too many"), fmt.Sprintf(gone, gusDesk), status("in its place"))
	if n := srv.Metric(`xmppd_limited_total{limit="foreign-presence"}`); n != 1 {
		t.Errorf("the limit was counted %d times", n)
	}
	gateway.Drop()
	ana.Await(gone, gusPhone)
	ana.Await(gone, gus+"/fourth")
	told(t, ana)
}
