package client

import (
	"fmt"
	"strings"

	"xmppd/internal/load/population"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xmlstream"
)

const nsInfo = "http://jabber.org/protocol/disco#info"

// phone is what a Phone has besides. Its login goes on until the last items of its own account and the echo
// of its large stanza have come.
type phone struct {
	own       nodeSet
	contacts  []nodeSet // in the order of Client.contacts
	items     int       // from anyone
	sentLarge bool
}

// phoneFeatures is the inside of a phone's answer to service discovery, and phoneCaps announces it (XEP-0115).
var phoneFeatures, phoneCaps = describePhone()

func describePhone() (features, announcement string) {
	features = "<identity category='client' type='phone' name='xmppd bench'/>"
	names := []string{nsInfo, "http://jabber.org/protocol/caps", "http://jabber.org/protocol/chatstates", "urn:xmpp:ping", "urn:xmpp:receipts"}
	for _, node := range population.Nodes {
		names = append(names, node.Name+"+notify") // XEP-0163 §4.2
	}
	for _, name := range names {
		features += "<feature var='" + name + "'/>"
	}
	query, err := new(xmlstream.Tree).Parse([]byte("<query xmlns='"+nsInfo+"'>"+features+"</query>"), "", xmlstream.Limits{})
	if err != nil {
		panic(err) // a mistake above
	}
	return features, "<c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='urn:xmppd:bench' ver='" + caps.Ver(query) + "'/>"
}

// answer replies to service discovery. Any other request is a ping, since the client announces nothing else.
func (c *Client) answer(iq xmlstream.Element) {
	attrs := stanza.AppendAttr(stanza.AppendAttr(nil, "id", iq.AttrString("id")), "to", iq.AttrString("from"))
	payload := ""
	if query := iq.Child(nsInfo, "query"); query.Exists() && c.phone != nil {
		payload = fmt.Sprintf("<query xmlns='%s'%s>%s</query>", nsInfo, stanza.AppendAttr(nil, "node", query.AttrString("node")), phoneFeatures)
	}
	c.send("iq", string(attrs)+" type='result'>"+payload+"</iq>")
}

// phoneMessage takes a last item, or the echo of the large stanza.
func (c *Client) phoneMessage(e xmlstream.Element) error {
	g, p := c.group, c.phone
	if failure := e.Child(nsClient, "error"); failure.Exists() {
		return refused("message", failure)
	}
	if string(e.Attr("id")) == "large" && c.login != nil {
		c.arrive()
		return nil
	}
	owner := g.Names.Number(e.Attr("from"))
	node, err := lastItem(owner, e)
	if node == 0 {
		return err
	}
	p.items++
	if at, found := c.find(owner); found {
		p.contacts[at] |= node
	} else if owner == c.Number() {
		p.own |= node
	}
	switch {
	case p.own != allNodes || p.sentLarge || c.login == nil:
	case g.LargeStanza == 0:
		c.arrive()
	default:
		p.sentLarge = true
		c.sendLarge(g.LargeStanza)
	}
	return nil
}

// sendLarge sends a stanza of this size to the client's own resource, so that it crosses the connection both ways.
func (c *Client) sendLarge(size int) {
	head := string(stanza.AppendAttr(nil, "to", c.group.Names.JID(c.Number())+"/"+resource)) + " type='headline' id='large'><body>"
	const tail = "</body></message>"
	c.send("message", head+strings.Repeat("x", size-len("<message")-len(head)-len(tail))+tail)
}

// Items counts the last items that a Phone has got, from anyone.
func (c *Client) Items() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.phone.items
}

// Lacks names a node of account i whose last item a Phone has not got, or is empty if it has them all.
func (c *Client) Lacks(i int) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	missing := allNodes
	if at, found := c.find(i); found {
		missing &^= c.phone.contacts[at]
	}
	if missing == 0 {
		return ""
	}
	return missing.first()
}
