package client

import (
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const nsSM = "urn:xmpp:sm:3"

// managed is the part of a session that outlives its connection (XEP-0198).
type managed struct {
	id            string
	handled, sent atomic.Uint32
	asked, acked  atomic.Uint32 // sent as of the last <r/>, and the server's last count
}

// Resumable reports whether the client has enabled XEP-0198.
func (c *Client) Resumable() bool { return c.managed != nil }

// Successor returns a client whose login resumes the session of c, which must be Plain, resumable and retired.
func (c *Client) Successor() *Client {
	return &Client{group: c.group, number: c.number, login: &login{manage: true}, contacts: c.contacts, managed: c.managed, onlineAt: c.onlineAt}
}

func (c *Client) enable() { c.write("<enable xmlns='" + nsSM + "' resume='true'/>") }

func (c *Client) enabled(e xmlstream.Element) error {
	if c.managed = (&managed{id: e.AttrString("id")}); c.managed.id == "" {
		return errors.New("the server does not allow resumption")
	}
	return nil
}

func (c *Client) acknowledge() {
	c.write(fmt.Sprintf("<a xmlns='%s' h='%d'/>", nsSM, c.managed.handled.Load()))
}

func (c *Client) acknowledged(a xmlstream.Element) {
	handled, _ := strconv.ParseUint(a.AttrString("h"), 10, 32)
	c.managed.acked.Store(uint32(handled))
}

// AwaitsAck reports whether the server has yet to acknowledge a message of SendChat.
func (c *Client) AwaitsAck() bool { return c.managed.acked.Load() < c.managed.asked.Load() }

func (c *Client) resume() {
	c.write(fmt.Sprintf("<resume xmlns='%s' h='%d'%s/>", nsSM, c.managed.handled.Load(), stanza.AppendAttr(nil, "previd", c.managed.id)))
}

// resumed makes up for what the server missed. Only presence is worth sending again, and only the newest.
func (c *Client) resumed(e xmlstream.Element) {
	handled, _ := strconv.ParseUint(e.AttrString("h"), 10, 32)
	if c.managed.sent.Swap(uint32(handled)) != uint32(handled) {
		c.SendPresence(PresenceBytes)
	}
}
