package bench

import (
	"context"
	"crypto/sha1"
	"fmt"
	"math/bits"
	"strconv"

	"xmppd/internal/xmlstream"
)

const (
	nsPubSub = "http://jabber.org/protocol/pubsub"
	nsEvent  = nsPubSub + "#event"

	publishersInFlight = 16
	publishID          = "publish"
)

// nodes are the PEP nodes of a phone's account, each with the item of account i.
var nodes = [...]struct {
	name string
	open bool // to strangers too
	item func(i int) (id, payload string)
}{
	{name: "urn:xmpp:avatar:metadata", item: func(i int) (string, string) { // XEP-0084 §4.2
		id := fmt.Sprintf("%x", sha1.Sum([]byte(strconv.Itoa(i))))
		return id, "<metadata xmlns='urn:xmpp:avatar:metadata'><info id='" + id + "' bytes='11800' type='image/jpeg' width='192' height='192'/></metadata>"
	}},
	{name: "http://jabber.org/protocol/nick", item: func(i int) (string, string) { // XEP-0172 §4.4
		return "current", fmt.Sprintf("<nick xmlns='http://jabber.org/protocol/nick'>Phone user %d</nick>", i)
	}},
	{name: "eu.siacs.conversations.axolotl.devicelist", open: true, item: func(i int) (string, string) { // XEP-0384 0.3, which clients use
		return "current", fmt.Sprintf("<list xmlns='eu.siacs.conversations.axolotl'><device id='%d'/><device id='%d'/></list>", 1_000_000_000+i, 2_000_000_000-i)
	}},
}

// nodeSet has a bit for each of nodes.
type nodeSet uint8

const allNodes = nodeSet(1<<len(nodes) - 1)

func (s nodeSet) first() string { return nodes[bits.TrailingZeros8(uint8(s))].name }

// lastItem returns the node of a notification from account i, or none if the message is something else.
func lastItem(i int, message xmlstream.Element) (nodeSet, error) {
	items := message.Child(nsEvent, "event").Child(nsEvent, "items")
	for at, node := range nodes {
		if string(items.Attr("node")) != node.name {
			continue
		}
		item := items.Child(nsEvent, "item")
		if id, _ := node.item(i); string(item.Attr("id")) != id || !item.First().Exists() {
			return 0, fmt.Errorf("got an item that this driver did not publish: %.400s", message.Raw())
		}
		return 1 << at, nil
	}
	return 0, nil
}

// Publish gives each user the PEP nodes that the phone workload needs. It goes through the protocol, so that it suits
// any server.
func Publish(ctx context.Context, o Options) error {
	o.Phases, o.Phone, o.StreamManagement = nil, false, false
	return play(ctx, o, o.Users, func(ctx context.Context, f *fleet) error {
		f.publishing = true
		f.say("publishing the PEP items of %d users", f.Users)
		return paceJobs(ctx, f.Users, f.Rate, publishersInFlight, func(ctx context.Context, k int) error {
			defer f.logOut(f.First + k)
			return f.insist(ctx, f.First+k, nil)
		})
	})
}

// publishNext publishes to one more node, or ends the login.
func (c *client) publishNext() {
	if c.login.published == len(nodes) {
		c.finish(nil)
		return
	}
	node, options := nodes[c.login.published], ""
	c.login.published++
	if node.open { // XEP-0060 §7.1.5
		options = "<publish-options><x xmlns='jabber:x:data' type='submit'><field var='FORM_TYPE' type='hidden'><value>" + nsPubSub +
			"#publish-options</value></field><field var='pubsub#access_model'><value>open</value></field></x></publish-options>"
	}
	id, payload := node.item(int(c.number))
	c.send("iq", fmt.Sprintf(" type='set' id='%s'><pubsub xmlns='%s'><publish node='%s'><item id='%s'>%s</item></publish>%s</pubsub></iq>",
		publishID, nsPubSub, node.name, id, payload, options))
}
