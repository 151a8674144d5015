package bench

import (
	"context"
	"fmt"
	"strings"

	"xmppd/internal/load/population"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xmlstream"
)

const (
	nsInfo = "http://jabber.org/protocol/disco#info"

	minLargeStanza = 1000 // room for its own markup
	maxLargeStanza = 1 << 20
)

// phone is what a client of the phone workload has besides. Its login goes on until the last items of its own account
// and the echo of its large stanza have come.
type phone struct {
	own       nodeSet
	contacts  []nodeSet // in the order of client.contacts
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
func (c *client) answer(iq xmlstream.Element) {
	attrs := stanza.AppendAttr(stanza.AppendAttr(nil, "id", iq.AttrString("id")), "to", iq.AttrString("from"))
	payload := ""
	if query := iq.Child(nsInfo, "query"); query.Exists() && c.phone != nil {
		payload = fmt.Sprintf("<query xmlns='%s'%s>%s</query>", nsInfo, stanza.AppendAttr(nil, "node", query.AttrString("node")), phoneFeatures)
	}
	c.send("iq", string(attrs)+" type='result'>"+payload+"</iq>")
}

// phoneMessage takes a last item, or the echo of the large stanza.
func (c *client) phoneMessage(e xmlstream.Element) error {
	f, p := c.fleet, c.phone
	if failure := e.Child(nsClient, "error"); failure.Exists() {
		return &refusal{step: "message", condition: string(failure.First().Name())}
	}
	if string(e.Attr("id")) == "large" && c.login != nil {
		c.arrive()
		return nil
	}
	owner := f.names.Number(e.Attr("from"))
	node, err := lastItem(owner, e)
	if node == 0 {
		return err
	}
	p.items++
	if at, found := c.find(owner); found {
		p.contacts[at] |= node
	} else if owner == int(c.number) {
		p.own |= node
	}
	switch {
	case p.own != allNodes || p.sentLarge || c.login == nil:
	case f.LargeStanza == 0:
		c.arrive()
	default:
		p.sentLarge = true
		c.sendLarge(f.LargeStanza)
	}
	return nil
}

// sendLarge sends a stanza of this size to the client's own resource, so that it crosses the connection both ways.
func (c *client) sendLarge(size int) {
	f := c.fleet
	head := string(stanza.AppendAttr(nil, "to", f.names.JID(int(c.number))+"/"+resource)) + " type='headline' id='large'><body>"
	const tail = "</body></message>"
	c.send("message", head+strings.Repeat("x", size-len("<message")-len(head)-len(tail))+tail)
}

// checkItems waits until each phone has the last items of every contact who is online, and counts all that have come.
// Servers differ on whether they send those of the others.
func (f *fleet) checkItems(ctx context.Context) (count int, err error) {
	for c := range f.online() {
		for at := range c.contacts {
			other := f.user(int(c.contacts[at].number)).client.Load()
			if other == nil {
				continue
			}
			err := poll(ctx, f.Timeout, pollInterval, func() error {
				missing := c.lacks(other)
				if missing == 0 || f.OneWayItems && other.lacks(c) == 0 {
					return nil
				}
				return fmt.Errorf("%s never got the last item of %s from %s", f.names.User(int(c.number)), missing.first(), f.names.User(int(other.number)))
			})
			if err != nil {
				return 0, err
			}
		}
		c.mu.Lock()
		count += c.phone.items
		c.mu.Unlock()
	}
	return count, nil
}

// lacks returns the nodes of other whose last items have not come.
func (c *client) lacks(other *client) nodeSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	if at, found := c.find(int(other.number)); found {
		return allNodes &^ c.phone.contacts[at]
	}
	return allNodes
}
