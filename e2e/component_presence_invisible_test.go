package e2e

import (
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

func invisibly(probe string) string {
	return `<invisible xmlns='urn:xmpp:invisible:1' probe='` + probe + `'/>`
}

// reconnect returns once the server has come to the porter, in its walk through those who are online.
func reconnect(srv *xmpptest.Server, gateway, porter *xmpptest.Client) *xmpptest.Client {
	gateway.Close()
	gateway = srv.Component(gatewayDomain)
	gateway.Await(typeFromTo, porter.Bare(), gus, "probe")
	return gateway
}

func TestNothingIsAskedForAUserWhoWantsNoProbes(t *testing.T) { // XEP-0186 §3.1
	for ask, state := range map[string]account.State{"probe": account.Both, "subscribe": account.PendingOut} {
		t.Run(ask, func(t *testing.T) {
			srv, gateway := withGateway(t, knowsGus("ana", state))
			porter, ana := srv.Online("porter"), srv.Login("ana/desk")
			silent := func() {
				ana.Sync()
				gateway.Never(`<presence from='%s'/>`, ana.Bare())
			}
			ana.Set("", invisibly("false"))
			gateway = reconnect(srv, gateway, porter)
			silent()
			ana.Set("", blocking("block", gus))
			ana.Set("", blocking("unblock", gus))
			silent()
			ana.Send(`<presence type='unavailable'/><presence/>`)
			silent()

			ana.Set("", invisibly("true"))
			gateway.Await(typeFromTo, ana.Bare(), gus, ask)
			gateway = reconnect(srv, gateway, porter)
			gateway.Await(typeFromTo, ana.Bare(), gus, ask)

			phone := srv.Login("ana/phone") // that her desk may probe does not let her phone's login show
			phone.Set("", invisibly("false"))
			phone.Send(`<presence type='unavailable'/><presence/>`)
			phone.Sync()
			silent()

			ana.Close()
			phone.Set("", `<visible xmlns='urn:xmpp:invisible:1'/>`)
			phone.Send(`<presence/>`)
			gateway.Await(typeFromTo, ana.Bare(), gus, ask)
		})
	}
}

func TestMissedPresenceIsNotAskedForAUserWhoWantsNoProbes(t *testing.T) { // XEP-0186 §3.1
	srv, gateway := withGateway(t, knowsGus("ana", account.To), smallOutput())
	ana, _ := resumable(srv.Endpoint, "ana/desk")
	answerForGus(gateway, ana)
	ana.Set("", invisibly("false"))
	throng(gateway, ana.JID, "")
	gateway.Send(statusFromTo, gusDesk, ana.Bare(), padded("%s", 500))
	gateway.Send(`<presence from='%s' to='%s' type='unavailable'>%s</presence>`, gusPhone, ana.Bare(), padded("<status>%s</status>", 500))
	gateway.Sync()

	ackAlways(ana)
	ana.Ack()
	ana.Await(gone, gusPhone) // which was owed along with the probe
	ana.Sync()
	told(t, gateway)
}
