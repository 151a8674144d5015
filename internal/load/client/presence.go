package client

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"sort"
	"strconv"
	"sync/atomic"
	"time"

	"xmppd/internal/xmlstream"
)

// PresenceBytes is the size of a usual presence.
const PresenceBytes = 200

type contact struct {
	number int32
	seen   atomic.Uint32
}

// Contacts yields the number of each mutual contact that the driver plays, and the sequence number of its last presence
// to arrive, which is 0 for unavailable.
func (c *Client) Contacts() iter.Seq2[int, uint32] {
	return func(yield func(int, uint32) bool) {
		for at := range c.contacts {
			if k := &c.contacts[at]; !yield(int(k.number), k.seen.Load()) {
				return
			}
		}
	}
}

func (c *Client) find(number int) (at int, found bool) {
	return sort.Find(len(c.contacts), func(i int) int { return number - int(c.contacts[i].number) })
}

func (c *Client) askForRoster() {
	c.send("iq", " type='get' id='roster'><query xmlns='jabber:iq:roster'/></iq>")
}

func (c *Client) takeRoster(query xmlstream.Element) {
	g, numbers := c.group, make([]int, 0, 32)
	for item := range query.Children() {
		if number := g.Names.Number(item.Attr("jid")); g.Driver.Plays(number) && string(item.Attr("subscription")) == "both" {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	c.contacts = make([]contact, len(numbers))
	for at, number := range numbers {
		c.contacts[at].number = int32(number)
	}
	if c.phone != nil {
		c.phone.contacts = make([]nodeSet, len(numbers))
	}
}

// SendPresence sends the user's next presence, of about size bytes. Its status holds its sequence number and the time.
func (c *Client) SendPresence(size int) {
	const head, tail = "<show>chat</show><status>", "</status><priority>1</priority></presence>"
	d := c.group.Driver
	text := fmt.Appendf(make([]byte, 0, size), "%s%d %d ", head, d.NextPresence(c.Number()), d.Now())
	for len("<presence>")+len(text)+len(tail) < size {
		text = append(text, '.')
	}
	announcement := ""
	if c.phone != nil {
		announcement = phoneCaps
	}
	c.send("presence", ">"+announcement+string(text)+tail)
}

// presence updates the view. The last to arrive wins, as in a real client, so one that comes out of order is noticed.
func (c *Client) presence(e xmlstream.Element) error {
	g := c.group
	number := g.Names.Number(e.Attr("from"))
	if number == c.Number() || !g.Driver.Plays(number) {
		return nil
	}
	at, found := c.find(number)
	if !found {
		return fmt.Errorf("got the presence of %s, who is not a contact", g.Names.JID(number))
	}
	switch kind := e.Attr("type"); string(kind) {
	case "unavailable":
		c.contacts[at].seen.Store(0)
	case "":
		sequenceText, rest, _ := bytes.Cut(e.Child(nsClient, "status").Inner(), space)
		sentText, _, _ := bytes.Cut(rest, space)
		sequence, sequenceErr := strconv.ParseUint(string(sequenceText), 10, 32)
		sent, sentErr := strconv.ParseInt(string(sentText), 10, 64)
		if sequenceErr != nil || sentErr != nil {
			return fmt.Errorf("got a presence that this driver did not send: %.200s", e.Raw())
		}
		// A presence from before this user came online is the answer to a probe, not a late delivery.
		if c.contacts[at].seen.Swap(uint32(sequence)) != uint32(sequence) && time.Duration(sent) >= c.onlineAt && !c.asleep {
			g.Driver.Delivered(time.Duration(sent))
		}
	default:
		return fmt.Errorf("got a presence of type %q from %s", kind, g.Names.JID(number))
	}
	return nil
}
