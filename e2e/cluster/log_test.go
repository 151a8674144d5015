package cluster

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestOneLogAcrossNodes(t *testing.T) {
	t.Parallel()
	nats := testenv.NATS(t).URL()
	s := start(t, testenv.MariaDB(t).URL(t), []string{nats, nats, nats}, xmpptest.Users("ana", "ben", "cy", "di", "eve", "fay", "writer"), xmpptest.Unthrottled())

	t.Run("every device has the archive's order", func(t *testing.T) { // XEP-0313 §3.1
		const each = 40
		s := s.in(t)
		devices := []*xmpptest.Client{s.at(0).Online("ana/desk"), s.at(1).Online("ana/phone")}
		devices[0].Await("<presence from='ana@localhost/phone'/>")
		devices[1].Await("<presence from='ana@localhost/desk'/>")
		var writers []*xmpptest.Client
		for node := range s.nodes {
			writers = append(writers, s.at(node).Login("writer"))
		}
		for i := range each {
			for node, writer := range writers {
				writer.Send(chat, "ana@localhost", fmt.Sprint(node, " ", i))
			}
		}
		var live [2][]string
		for i, device := range devices {
			for range each * len(writers) {
				live[i] = append(live[i], device.Await("<message type='chat'/>").Child("stanza-id").Attr["id"])
			}
		}
		reader := s.at(2).Login("ana/tablet")
		reader.Set("", "<query xmlns='urn:xmpp:mam:2'><set xmlns='http://jabber.org/protocol/rsm'><max>250</max><after>"+live[0][0]+"</after></set></query>")
		archived := live[0][:1:1]
		for _, e := range reader.Inbox {
			archived = append(archived, e.Child("result").Attr["id"])
		}
		if !slices.Equal(live[0], live[1]) || !slices.Equal(live[0], archived) {
			t.Errorf("the devices got\n%v\n%v\nand the archive has\n%v", live[0], live[1], archived)
		}
	})

	t.Run("a new login gets what waits on another node", func(t *testing.T) {
		s := s.in(t)
		tab := s.at(0).Online("ben/tab")
		tab.EnableResumption()
		tab.Drop()
		xmpptest.Eventually(t, "it is detached", func() bool { return s.at(0).Metric(`xmppd_streams{state="detached"}`) == 1 })
		bodies := write(s.at(1), "ben", "waited")
		read(t, s.at(2).Online("ben/next"), bodies)
	})

	t.Run("a late resumption elsewhere is told the count", func(t *testing.T) { // XEP-0198 §5
		s := s.in(t)
		old := s.at(0).Login("di/phone")
		id := old.EnableResumption()
		old.Sync()
		before := s.at(0).Metric(`xmppd_streams{state="detached"}`)
		old.Drop()
		xmpptest.Eventually(t, "it is detached", func() bool { return s.at(0).Metric(`xmppd_streams{state="detached"}`) > before })
		s.at(0).Login("di/phone")
		c := s.at(1).Authenticated("di")
		c.Send("<resume xmlns='urn:xmpp:sm:3' previd='%s' h='0'/>", id)
		c.Await("<failed xmlns='urn:xmpp:sm:3' h='1'/>")
	})

	t.Run("the end of a query does not overtake its results", func(t *testing.T) { // XEP-0313 §4.2, as from a room
		s := s.in(t)
		home, phone, room := s.at(0).Online("eve/desk"), s.at(1).Online("eve/phone"), s.at(1).Login("writer")
		home.Await("<presence from='eve@localhost/phone'/>")
		phone.Await("<presence from='eve@localhost/desk'/>")
		room.Send("<message to='%s'><result xmlns='urn:xmpp:mam:2'/></message><iq type='result' id='fin' to='%[1]s'/>", phone.JID)
		phone.Await("<iq id='fin'/>")
		if !slices.ContainsFunc(phone.Inbox, func(e xmpptest.Element) bool { return e.Child("result").Exists() }) {
			t.Error("the result comes late")
		}
	})

	t.Run("the API's message is copied on another node", func(t *testing.T) {
		s := s.in(t)
		desk := s.at(0).Online("fay/desk")
		desk.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
		s.request(s.nodes[1], "POST /messages", `{"from": "fay@localhost", "to": "writer@localhost", "body": "for her"}`)
		desk.Await("<message><sent xmlns='urn:xmpp:carbons:2'/></message>")
	})

	t.Run("what a killed node's session had comes to a cached account", func(t *testing.T) {
		s := s.in(t)
		s.at(0).Login("cy").Close()
		phone := s.at(last).Online("cy/phone")
		phone.EnableResumption()
		bodies := write(s.at(1), "cy", "unconfirmed")
		s.nodes[last].Kill()
		read(t, s.at(0).Online("cy/desk"), bodies)
	})
}

func TestASlowClockPlacesNothingBeforeAnIDThatWasSeen(t *testing.T) {
	t.Parallel()
	nats := testenv.NATS(t).URL()
	options := []xmpptest.Option{
		xmpptest.Users("ana", "ben"), xmpptest.Database(testenv.MariaDB(t).URL(t)), xmpptest.FakeClock(),
		xmpptest.Set(func(s *config.Settings) { s.NATS = nats }),
	}
	fast, slow := xmpptest.Start(t, options...), xmpptest.Start(t, options...)
	fast.Advance(5 * time.Second)
	ana, ben := fast.Online("ana"), fast.Login("ben")
	ben.Send(chat, ana.JID, "first")
	seen := awaitChat(ana, "first").Child("stanza-id").Attr["id"]
	ana.Close()

	ben = slow.Login("ben")
	ben.Send(chat, ana.Bare(), "second")
	ben.Sync()
	ana = fast.Login("ana")
	ana.Set("", "<query xmlns='urn:xmpp:mam:2'><set xmlns='http://jabber.org/protocol/rsm'><after>"+seen+"</after></set></query>")
	if len(ana.Inbox) != 1 {
		t.Errorf("after the first message the archive has %v", ana.Inbox)
	}
}
