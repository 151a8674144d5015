package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const (
	room        = "room@" + gatewayDomain
	roomSubject = `<message type='groupchat' from='` + room + `' to='%s'><subject>hi</subject></message>`
	// occupants are so many that their shortest presence is more than smallOutput lets wait.
	occupants = 1000
)

func smallOutput() xmpptest.Option {
	return xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 64 << 10 })
}

// occupant is a room's presence (XEP-0045 §7.2.2).
func occupant(nick, to, attributes string, codes ...int) string {
	xml := fmt.Sprintf(`<presence from='%s/%s' to='%s' %s><x xmlns='http://jabber.org/protocol/muc#user'><item role='participant'/>`, room, nick, to, attributes)
	for _, code := range codes {
		xml += fmt.Sprintf(`<status code='%d'/>`, code)
	}
	return xml + `</x></presence>`
}

// throng has a crowd in the room send presence with those attributes.
func throng(gateway *xmpptest.Client, to, attributes string, codes ...int) {
	var all strings.Builder
	for _, nick := range names("n", occupants) {
		all.WriteString(occupant(nick, to, attributes, codes...))
	}
	gateway.Send(all.String())
	gateway.Sync()
}

// idsUntil lists the ids of the presence that c gets before the one with the last.
func idsUntil(c *xmpptest.Client, last string) (ids []string) {
	for {
		id := c.Await(`<presence id='*'/>`).Attr["id"]
		if id == last {
			return ids
		}
		ids = append(ids, id)
	}
}

func TestComponentsPresenceLeavesRoomForMessages(t *testing.T) {
	for name, c := range map[string]struct {
		phones int
		flood  func(gateway *xmpptest.Client, to string)
	}{
		"available":               {1, func(g *xmpptest.Client, to string) { throng(g, to, "") }},
		"never seen":              {1, func(g *xmpptest.Client, to string) { throng(g, to, "type='unavailable'") }},
		"errors":                  {1, func(g *xmpptest.Client, to string) { throng(g, to, "type='error'") }},
		"to an account of phones": {7, func(g *xmpptest.Client, to string) { throng(g, to, "") }},
	} {
		t.Run(name, func(t *testing.T) {
			srv, gateway := withGateway(t, xmpptest.Users("ana", "ben"), smallOutput())
			var ana *xmpptest.Client
			var id string
			for _, who := range names("ana/phone", c.phones) {
				ana, id = resumable(srv.Endpoint, who)
				detach(t, srv, ana)
			}
			c.flood(gateway, ana.Bare())
			awaitsMessage(srv, ana, id)
		})
	}
}

func TestComponentsFarewellsLeaveRoomForMessages(t *testing.T) {
	srv, gateway := withGateway(t, xmpptest.Users("ana", "ben"), smallOutput())
	ana := srv.Online("ana/phone")
	for _, nick := range names("n", occupants) {
		gateway.Send(presenceFromTo, room+"/"+nick, ana.JID)
		ana.Await(available, room+"/"+nick)
	}
	id := ana.EnableResumption()
	detach(t, srv, ana)
	throng(gateway, ana.JID, "type='unavailable'")
	ana = awaitsMessage(srv, ana, id)
	for range occupants {
		ana.Await(`<presence type='unavailable'/>`)
	}
}

// awaitsMessage checks that a detached session takes a long message, and resumes it.
func awaitsMessage(srv *xmpptest.Server, ana *xmpptest.Client, id string) *xmpptest.Client {
	ben := srv.Login("ben")
	ben.Send(padded(`<message type='chat' id='m' to='`+ana.JID+`'><body>%s</body></message>`, 4<<10))
	ben.Never(`<message type='error'/>`)
	ana, _ = srv.Resume(ana, id)
	ackAlways(ana)
	ana.Await(`<message id='m'/>`)
	return ana
}

func TestRoomsEventsAreNeverMerged(t *testing.T) { // XEP-0045 §7.2.2, §7.6, §8.2
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana, id := resumable(srv.Endpoint, "ana/phone")
	detach(t, srv, ana)
	for _, xml := range []string{
		occupant("ana", ana.JID, "id='join'", 110, 201),
		occupant("ana", ana.JID, "id='role'", 110),
		occupant("ben", ana.JID, "id='nick' type='unavailable'", 303),
		occupant("ben", ana.JID, "id='replaced'"),
		occupant("ben", ana.JID, "id='namesake'"),
		occupant("cy", ana.JID, "id='stays'"),
		occupant("cy", ana.JID, "id='kick' type='unavailable'", 307),
		occupant("di", ana.JID, "id='last'"),
	} {
		gateway.Send(xml)
	}
	gateway.Sync()
	ana, _ = srv.Resume(ana, id)
	if got, want := idsUntil(ana, "last"), []string{"join", "role", "nick", "namesake", "stays", "kick"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}

	gateway.Drop() // events are noted like any presence
	for _, nick := range []string{"ana", "ben", "di"} {
		ana.Await(gone, room+"/"+nick)
	}
	ana.Never(gone, room+"/cy")
}

func TestRoomsEventWakesAnInactiveClient(t *testing.T) { // XEP-0352 §3.2
	srv, gateway := withGateway(t, xmpptest.Users("ana"))
	ana := srv.Online("ana/phone")
	ana.Send(`<inactive xmlns='urn:xmpp:csi:0'/>`)
	ana.Drain()
	gateway.Send(occupant("ben", ana.JID, "id='held'"))
	gateway.Send(occupant("ben", ana.JID, "id='nick' type='unavailable'", 303))
	gateway.Sync()
	told(t, ana, `<presence id='held'/>`, `<presence id='nick'/>`)
}

func TestOwnJoinEndsACrowdedRoomsList(t *testing.T) { // XEP-0045 §7.2.2, §7.2.15
	srv, gateway := withGateway(t, xmpptest.Users("ana"), smallOutput())
	ana, id := resumable(srv.Endpoint, "ana/phone")
	ana.Send(`<presence to='%s/ana'/><presence to='other@%s/ana'/>`, room, gatewayDomain)
	gateway.Await(`<presence to='other@%s/ana'/>`, gatewayDomain)
	detach(t, srv, ana)
	throng(gateway, ana.JID, "")
	join := occupant("ana", ana.JID, "", 110)
	failure := fmt.Sprintf(typeFromTo, "other@"+gatewayDomain+"/ana", ana.JID, "error")
	gateway.Send(join + failure)
	gateway.Send(roomSubject, ana.JID)
	gateway.Never(`<presence type='error'/>`)

	ana, _ = srv.Resume(ana, id)
	ackAlways(ana)
	ana.Await(roomSubject, ana.JID)
	for _, pattern := range []string{join, failure} {
		if len(only(ana.Inbox, pattern)) != 1 {
			t.Errorf("%s did not come before the subject", pattern)
		}
	}
}

func TestRoomHearsOfEventsThatFindNoRoom(t *testing.T) {
	srv, gateway := withGateway(t, xmpptest.Users("ana", "cy"), smallOutput())
	cy, _ := resumable(srv.Endpoint, "cy/phone")
	cy.Set("", `<invisible xmlns='urn:xmpp:invisible:1'/>`)
	throng(gateway, cy.JID, "", 100)
	gateway.Never(`<presence type='error'/>`) // XEP-0186 §3.1.1

	ana, _ := resumable(srv.Endpoint, "ana/phone") // she acknowledges nothing
	throng(gateway, ana.JID, "", 100)
	refused(t, gateway.Await(typeFromTo, ana.JID, fmt.Sprint(room, "/n", occupants-1), "error"), "resource-constraint")
	ackAlways(ana)
	ana.Ack()
	ana.Sync() // and is still connected
}

func TestSleepingPhonesLeaveRoomForAComponentsPresenceToOneThatReads(t *testing.T) {
	srv, gateway := withGateway(t, xmpptest.Users("ana"), smallOutput())
	for _, who := range names("ana/phone", 6) {
		phone, _ := resumable(srv.Endpoint, who)
		detach(t, srv, phone)
	}
	throng(gateway, "ana@localhost", "")
	desk := srv.Online("ana/desk")
	gateway.Send(padded(`<presence from='`+room+`/late' to='`+desk.JID+`'><status>%s</status></presence>`, 6<<10))
	desk.Await(available, room+"/late")
}
