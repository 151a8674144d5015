package xmpptest

import (
	"crypto/sha1"
	"strings"

	"xmppd/internal/config"
)

const (
	// Secret is that of every component.
	Secret = "battery staple"

	nsComponent = "jabber:component:accept"
	anyPort     = "127.0.0.1:0"
)

// Components opens the port for components, and lets them serve domains.
func Components(domains ...string) Option {
	return Set(func(s *config.Settings) {
		s.ComponentListen = anyPort
		for _, domain := range domains {
			s.Components = append(s.Components, config.Component{Domain: domain, Secret: Secret})
		}
	})
}

// DialComponent opens a component's stream (XEP-0114 §3), and reads the server's header.
func (e Endpoint) DialComponent(domain string, attributes ...string) *Client {
	e.t.Helper()
	c := e.Over(ComponentPort).Dial()
	c.JID, c.component = domain, true
	c.Send("<stream:stream xmlns='%s' xmlns:stream='%s' to='%s' %s>", nsComponent, nsStream, Escape(domain), strings.Join(attributes, " "))
	if err := c.readHeader(); err != nil {
		c.fatalf("awaiting a stream header: %v", err)
	}
	return c
}

// Prove sends a component's handshake.
func (c *Client) Prove(secret string) {
	c.t.Helper()
	c.Send("<handshake>%x</handshake>", sha1.Sum([]byte(c.Header.Attr["id"]+secret)))
}

// Component is a component that has been let in. Sync waits for all that it has sent, but only on its own node.
func (e Endpoint) Component(domain string) *Client {
	e.t.Helper()
	c := e.DialComponent(domain)
	c.Prove(Secret)
	c.Await("<handshake/>")
	return c
}

// asClient swaps the two namespaces of stanzas on a component's stream. So patterns serve for both kinds of stream,
// and a stanza that comes in the wrong namespace matches none.
func (w *Wire) asClient(e Element) Element {
	switch {
	case !w.component:
		return e
	case e.NS == nsComponent:
		e.NS = nsClient
	case e.NS == nsClient:
		e.NS = nsComponent
	}
	for i, child := range e.Children {
		e.Children[i] = w.asClient(child)
	}
	return e
}
