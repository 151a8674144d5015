package cluster

import (
	"crypto/sha1"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestPEPReachesAComponentOnce(t *testing.T) { // XEP-0163 §4.3
	t.Parallel()
	const (
		gateway = "gate.localhost"
		romeo   = "romeo@" + gateway // announces capabilities
		bot     = "bot@" + gateway   // does not
		news    = "<message from='ana@localhost' to='%s'><event xmlns='http://jabber.org/protocol/pubsub#event'><items><item id='%s'/></items></event></message>"
	)
	bus := testenv.NATS(t).URL()
	options := []xmpptest.Option{
		xmpptest.Database(testenv.MariaDB(t).URL(t)), xmpptest.Set(func(s *config.Settings) { s.NATS = bus }), xmpptest.Components(gateway),
		xmpptest.Account("ana", func(d *account.Dump) {
			d.Contacts = []account.Contact{{JID: romeo, State: account.To | account.Listed}, {JID: bot, State: account.From | account.Listed}}
		}),
	}
	a, b := xmpptest.Start(t, options...), xmpptest.Start(t, options...)
	desks, gate := []*xmpptest.Client{a.Online("ana/a"), b.Online("ana/b")}, b.Component(gateway)
	for _, ana := range desks {
		gate.Await("<presence from='%s' to='%s'/>", ana.JID, bot)
	}
	// settled returns once each node has all that the component has sent, and the component all that this has caused.
	settled := func() {
		t.Helper()
		for _, ana := range desks {
			gate.Send("<message type='headline' id='heard' to='%s'/>", ana.JID)
			ana.Await("<message id='heard'/>")
			heard(ana, gate)
		}
		gate.Never("<message/>")
		gate.Never("<iq type='get'/>")
	}
	publish := func(ana *xmpptest.Client, id string, told ...string) {
		t.Helper()
		ana.Set("", "<pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='"+nsMood+"'><item id='"+id+"'><mood xmlns='"+nsMood+"'/></item></publish></pubsub>")
		for _, to := range told {
			gate.Await(news, to, id)
		}
		settled()
	}
	announce := func(resource, node string) {
		sum := sha1.Sum([]byte("client/pc//<" + node + "+notify<"))
		gate.Send("<presence from='%s/%s' to='ana@localhost'><c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='urn:test' ver='%s'/></presence>",
			romeo, resource, xmpptest.Base64(string(sum[:])))
	}
	const question = "<iq type='get' from='localhost'/>"
	answer := func(via *xmpptest.Client, ask xmpptest.Element, node string) {
		via.Send("<iq type='result' id='%s' from='%s' to='localhost'><query xmlns='http://jabber.org/protocol/disco#info'>"+
			"<identity category='client' type='pc'/><feature var='%s+notify'/></query></iq>", ask.Attr["id"], ask.Attr["to"], node)
	}

	t.Log("a new contact gets the last item, though the approval is on another node")
	publish(desks[0], "first", bot)
	announce("a", nsMood)
	answer(gate, gate.Await(question), nsMood)
	gate.Send("<presence type='subscribe' from='%s' to='ana@localhost'/>", romeo)
	desks[0].Await("<presence type='subscribe'/>")
	desks[0].Send("<presence type='subscribed' to='%s'/>", romeo)
	gate.Await(news, romeo+"/a", "first")
	settled()

	t.Log("each node knows the capabilities, and one sends the last item to a new resource")
	announce("b", nsMood)
	gate.Await(news, romeo+"/b", "first")
	settled()
	for _, ana := range desks {
		publish(ana, ana.JID, bot, romeo+"/a", romeo+"/b")
	}

	t.Log("each forgets a resource that has gone, and takes an answer that enters elsewhere than the presence did")
	gate.Send("<presence type='unavailable' from='%s/a' to='ana@localhost'/>", romeo)
	announce("b", "tune")
	ask := gate.Await(question)
	settled()
	second := a.Component(gateway)
	answer(second, ask, "tune")
	second.Close()
	settled()
	for _, ana := range desks {
		publish(ana, ana.JID, bot)
	}
}
