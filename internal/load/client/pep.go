package client

import (
	"fmt"
	"math/bits"

	"xmppd/internal/load/population"
	"xmppd/internal/xmlstream"
)

const (
	nsPubSub = "http://jabber.org/protocol/pubsub"
	nsEvent  = nsPubSub + "#event"

	publishID = "publish"
)

// nodeSet has a bit for each of population.Nodes.
type nodeSet uint8

const allNodes = nodeSet(1<<len(population.Nodes) - 1)

func (s nodeSet) first() string { return population.Nodes[bits.TrailingZeros8(uint8(s))].Name }

// lastItem returns the node of a notification from account i, or none if the message is something else.
func lastItem(i int, message xmlstream.Element) (nodeSet, error) {
	items := message.Child(nsEvent, "event").Child(nsEvent, "items")
	for at, node := range population.Nodes {
		if string(items.Attr("node")) != node.Name {
			continue
		}
		item := items.Child(nsEvent, "item")
		if id, _ := node.Item(i); string(item.Attr("id")) != id || !item.First().Exists() {
			return 0, fmt.Errorf("got an item that this driver did not publish: %.400s", message.Raw())
		}
		return 1 << at, nil
	}
	return 0, nil
}

// publishNext publishes to one more node, or ends the login.
func (c *Client) publishNext() {
	if c.login.published == len(population.Nodes) {
		c.finish(nil)
		return
	}
	node, options := population.Nodes[c.login.published], ""
	c.login.published++
	if node.Open { // XEP-0060 §7.1.5
		options = "<publish-options><x xmlns='jabber:x:data' type='submit'><field var='FORM_TYPE' type='hidden'><value>" + nsPubSub +
			"#publish-options</value></field><field var='pubsub#access_model'><value>open</value></field></x></publish-options>"
	}
	id, payload := node.Item(c.Number())
	c.send("iq", fmt.Sprintf(" type='set' id='%s'><pubsub xmlns='%s'><publish node='%s'><item id='%s'>%s</item></publish>%s</pubsub></iq>",
		publishID, nsPubSub, node.Name, id, payload, options))
}
