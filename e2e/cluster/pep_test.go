package cluster

import (
	"crypto/sha1"
	"testing"

	"xmppd/internal/xmpptest"
)

const nsMood = "http://jabber.org/protocol/mood"

// follow logs in a client whose capabilities ask for moods (XEP-0115 §5.1, XEP-0163 §4).
func follow(at xmpptest.Endpoint, who string) *xmpptest.Client {
	c := at.Login(who)
	sum := sha1.Sum([]byte("client/pc//" + who + "<" + nsMood + "+notify<"))
	c.Send("<presence><c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='urn:test' ver='%s'/></presence>", xmpptest.Base64(string(sum[:])))
	ask := c.Await("<iq type='get'><query xmlns='http://jabber.org/protocol/disco#info'/></iq>")
	c.Send("<iq type='result' id='%s' to='%s'><query xmlns='http://jabber.org/protocol/disco#info' node='%s'>"+
		"<identity category='client' type='pc' name='%s'/><feature var='%s+notify'/></query></iq>",
		ask.Attr["id"], ask.Attr["from"], ask.Child("query").Attr["node"], who, nsMood)
	c.Sync()
	return c
}

func pep(_ *testing.T, s *service, n names) {
	ben, cy := follow(s.at(1), n.ben), follow(s.at(1), n.cy)
	ana := s.at(0).Online(n.ana)
	publish := func(id string) {
		ana.Set("", "<pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='"+nsMood+"'><item id='"+id+"'>"+
			"<mood xmlns='"+nsMood+"'><happy/></mood></item></publish></pubsub>")
	}
	const event = "<message from='%s'><event xmlns='http://jabber.org/protocol/pubsub#event'><items><item id='%s'/></items></event></message>"
	publish("first")
	ben.Await(event, ana.Bare(), "first")

	late := follow(s.at(2), n.ben+"/late")
	late.Await(event, ana.Bare(), "first")
	publish("second")
	for _, c := range []*xmpptest.Client{ben, late} {
		c.Await(event, ana.Bare(), "second")
	}
	heard(ana, cy)
	cy.Never("<message/>")
}
