package client

import (
	"io"
	"sync"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsClient  = "jabber:client"
	nsStreams = "http://etherx.jabber.org/streams"
	nsFraming = "urn:ietf:params:xml:ns:xmpp-framing"

	maxStanzaBytes = 4 << 20
)

var (
	space = []byte(" ")
	trees = sync.Pool{New: func() any { return new(xmlstream.Tree) }}
)

func (g *Group) header() string {
	to := string(stanza.AppendAttr(nil, "to", g.Names.Domain))
	if g.WebSocket {
		return "<open xmlns='" + nsFraming + "'" + to + " version='1.0'/>"
	}
	return "<stream:stream xmlns='" + nsClient + "' xmlns:stream='" + nsStreams + "'" + to + " version='1.0'>"
}

func (c *Client) openStream() {
	c.parser.Reset()
	c.write(c.group.header())
}

// CloseStream logs out. The server then closes the connection (RFC 6120 §4.4).
func (c *Client) CloseStream() {
	if c.group.WebSocket {
		c.write("<close xmlns='" + nsFraming + "'/>")
	} else {
		c.write("</stream:stream>")
	}
}

// KeepAlive sends the least that keeps a connection alive: a space, which RFC 7395 §3.8 replaces with a ping frame.
func (c *Client) KeepAlive() {
	if s, ok := c.link.(*socket); ok && s.webSocket {
		s.ping()
	} else {
		c.link.Write(space)
	}
}

func (c *Client) write(text string) { c.link.Write([]byte(text)) }

// send writes a stanza, given as its name and all that follows the name.
func (c *Client) send(name, rest string) {
	if c.managed != nil {
		c.managed.sent.Add(1)
	}
	if c.group.WebSocket {
		name += " xmlns='" + nsClient + "'" // RFC 7395 §3.3.3
	}
	c.write("<" + name + rest)
}

// parse handles each element that data completes.
func (c *Client) parse(data []byte) error {
	tree := trees.Get().(*xmlstream.Tree)
	defer trees.Put(tree)
	limits := xmlstream.Limits{Bytes: maxStanzaBytes}
	if c.group.WebSocket {
		element, err := tree.Parse(data, "", limits)
		if err != nil || element.Is(nsFraming, "open") {
			return err
		}
		return c.handle(element)
	}
	for {
		event, rest, err := c.parser.Next(tree, data, limits)
		switch {
		case err != nil || event == xmlstream.NeedMore:
			return err
		case event == xmlstream.StreamClose:
			return io.EOF
		case event == xmlstream.Stanza:
			if err := c.handle(tree.Root()); err != nil {
				return err
			}
		}
		data = rest
	}
}
