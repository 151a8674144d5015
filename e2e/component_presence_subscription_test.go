package e2e

import (
	"fmt"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

const toGus = `<presence to='` + gus + `' type='%s'/>`

func pushOfGus(attributes string) string { return fmt.Sprintf(rosterPush, `jid='`+gus+`' `+attributes) }

func TestUserSubscribesToAComponentsAddress(t *testing.T) { // RFC 6121 §3.1, §3.3
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/desk")
	gateway.Send(typeFromTo, gus, ana.Bare(), "subscribed") // §3.1.6: she has not asked
	gateway.Sync()
	ana.Never(`<presence type='subscribed'/>`)

	ana.Send(`<presence to='%s' type='subscribe'><status>it is me</status></presence>`, gusDesk)
	ana.Await(pushOfGus(`subscription='none' ask='subscribe'`))
	gateway.Await(`<presence from='ana@localhost' to='%s' type='subscribe'><status>it is me</status></presence>`, gus)
	ana.Drain()

	gateway.Send(typeFromTo, gusDesk, ana.JID, "subscribed")
	gateway.Send(presenceFromTo, gusDesk, ana.Bare())
	ana.Await(pushOfGus(`subscription='to' ask='!'`))
	told(t, gateway)
	told(t, ana, fmt.Sprintf(typeFromTo, gus, ana.Bare(), "subscribed"), fmt.Sprintf(available, gusDesk))

	ana.Send(toGus, "unsubscribe")
	ana.Await(pushOfGus(`subscription='none'`))
	told(t, ana, fmt.Sprintf(gone, gusDesk)) // even if the gateway forgets to say so
	told(t, gateway, fmt.Sprintf(typeFromTo, ana.Bare(), gus, "unsubscribe"))
}

func TestComponentsAddressSubscribesToAUser(t *testing.T) { // RFC 6121 §3.1, §3.2
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/desk")
	approval := fmt.Sprintf(typeFromTo, ana.Bare(), gus, "subscribed")
	gateway.Send(typeFromTo, gus, ana.Bare(), "subscribe")
	ana.Await(typeFromTo, gus, ana.Bare(), "subscribe")
	ana.Never(rosterPush, "")
	told(t, gateway)

	ana.Send(toGus, "subscribed")
	ana.Await(pushOfGus(`subscription='from'`))
	ana.Sync()
	told(t, gateway, approval, fmt.Sprintf(typeFromTo, ana.JID, gus, "!"))

	gateway.Send(typeFromTo, gus, ana.Bare(), "subscribe") // §3.1.3: it has lost its half
	gateway.Await(approval)
	gateway.Await(available, ana.JID)
	ana.Never(`<presence type='subscribe'/>`)

	ana.Send(toGus, "unsubscribed")
	ana.Await(pushOfGus(`subscription='none'`))
	ana.Send(status("unseen"))
	ana.Sync()
	told(t, gateway, fmt.Sprintf(gone, ana.JID), fmt.Sprintf(typeFromTo, ana.Bare(), gus, "unsubscribed"))
}

func TestComponentsAddressEndsBothSubscriptions(t *testing.T) { // RFC 6121 §3.2.3, §3.3.3
	srv, gateway := withGateway(t, knowsGus("ana", account.Both))
	ana := watchingGus(srv, gateway, "ana/desk")
	gateway.Send(typeFromTo, gus, ana.Bare(), "unsubscribe")
	ana.Await(typeFromTo, gus, ana.Bare(), "unsubscribe")
	ana.Await(pushOfGus(`subscription='to'`))
	told(t, gateway, fmt.Sprintf(gone, ana.JID))

	gateway.Send(typeFromTo, gus, ana.Bare(), "unsubscribed")
	ana.Await(typeFromTo, gus, ana.Bare(), "unsubscribed")
	ana.Await(pushOfGus(`subscription='none'`))
	ana.Await(gone, gusDesk)
	ana.Await(gone, gusPhone)
}

func TestUserApprovesAComponentsAddressBeforehand(t *testing.T) { // RFC 6121 §3.4
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/desk")
	ana.Send(toGus, "subscribed")
	ana.Await(pushOfGus(`subscription='none' approved='true'`))
	told(t, gateway)

	gateway.Send(typeFromTo, gus, ana.Bare(), "subscribe")
	told(t, gateway, fmt.Sprintf(typeFromTo, ana.Bare(), gus, "subscribed"), fmt.Sprintf(available, ana.JID))
	ana.Await(pushOfGus(`subscription='from' approved='!'`))
	ana.Never(`<presence type='subscribe'/>`)
}

func TestComponentsRequestWaitsForAnOfflineUser(t *testing.T) { // RFC 6121 §3.1.3
	const request = `<presence from='` + gus + `' to='%s@localhost' type='subscribe'><status>it is me</status></presence>`
	srv, gateway := withGateway(t, xmpptest.Users("ana"), xmpptest.Account("ben", func(d *account.Dump) { d.Blocked = []string{gatewayDomain} }))
	for _, user := range []string{"ana", "ben", "nobody"} {
		gateway.Send(request, user)
	}
	told(t, gateway)
	for _, who := range []string{"ana/desk", "ana/phone"} { // until she answers
		srv.Online(who).Await(request, "ana")
	}

	ben := srv.Online("ben/desk") // XEP-0191 §3.3: there is no request to approve
	ben.Set("", blocking("unblock", gatewayDomain))
	ben.Send(toGus, "subscribed")
	ben.Await(pushOfGus(`subscription='none' approved='true'`))
}

func TestRequestIsRepeatedUntilAComponentAnswers(t *testing.T) { // RFC 6121 §3.1.2
	srv, gateway := withGateway(t, knowsGus("ana", account.PendingOut))
	ana := srv.Online("ana/desk")
	request := fmt.Sprintf(typeFromTo, ana.Bare(), gus, "subscribe")
	told(t, gateway, request)
	gateway.Close()
	gateway = srv.Component(gatewayDomain)
	gateway.Await(request)

	gateway.Send(typeFromTo, gus, ana.Bare(), "unsubscribed")
	ana.Await(pushOfGus(`subscription='none' ask='!'`))
	srv.Online("ana/phone")
	told(t, gateway)
}

func TestUserPartsWithAComponentsAddress(t *testing.T) {
	for name, payload := range map[string]string{
		"roster removal":   rosterItem(`<item jid='` + gus + `' subscription='remove'/>`), // RFC 6121 §2.5.2
		"account deletion": `<query xmlns='jabber:iq:register'><remove/></query>`,         // XEP-0077 §3.2
	} {
		t.Run(name, func(t *testing.T) {
			srv, gateway := withGateway(t, knowsGus("ana", account.Both))
			ana := watchingGus(srv, gateway, "ana/desk")
			ana.Set("", payload)
			gateway.Await(typeFromTo, ana.JID, gus, "unavailable")
			told(t, gateway, fmt.Sprintf(typeFromTo, ana.Bare(), gus, "unsubscribe"), fmt.Sprintf(typeFromTo, ana.Bare(), gus, "unsubscribed"))
		})
	}
}

func TestUserCancelsWhileAComponentIsAway(t *testing.T) { // RFC 6121 §4.3.2
	srv := start(t, knowsGus("ana", account.From), xmpptest.Components(gatewayDomain))
	ana := srv.Online("ana/desk")
	ana.Send(toGus, "unsubscribed")
	ana.Await(pushOfGus(`subscription='none'`))
	refused(t, ana.Await(`<presence type='error'/>`), "service-unavailable")

	gateway := srv.Component(gatewayDomain)
	gateway.Send(typeFromTo, gus, ana.Bare(), "probe")
	told(t, gateway, fmt.Sprintf(typeFromTo, ana.Bare(), gus, "unsubscribed"))
}
