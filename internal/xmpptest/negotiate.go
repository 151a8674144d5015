package xmpptest

import (
	"crypto/tls"
	"encoding/base64"
)

const (
	nsSASL = "urn:ietf:params:xml:ns:xmpp-sasl"
	nsSM   = "urn:xmpp:sm:3"
)

// Header opens a stream to domain.
func Header(domain string) string {
	return "<?xml version='1.0'?><stream:stream to='" + domain + "' version='1.0' xmlns='" + nsClient + "' xmlns:stream='" + nsStream + "'>"
}

// Base64 encodes SASL data.
func Base64(data string) string { return base64.StdEncoding.EncodeToString([]byte(data)) }

// Auth is the element that logs in with PLAIN.
func Auth(user, password string) string {
	return "<auth xmlns='" + nsSASL + "' mechanism='PLAIN'>" + Base64("\x00"+user+"\x00"+password) + "</auth>"
}

// Open starts or restarts the stream, and returns the features.
func (c *Client) Open(domain string) Element {
	c.t.Helper()
	c.domain = domain
	if c.framed {
		return c.OpenWith("<open xmlns='" + nsFraming + "' to='" + domain + "' version='1.0'/>")
	}
	return c.OpenWith(Header(domain))
}

// OpenWith is Open with a header of the test's own.
func (c *Client) OpenWith(header string) Element {
	c.t.Helper()
	c.decoder = nil
	c.Send(header)
	c.Features = c.Await("<stream:features/>")
	return c.Features
}

// StartTLS secures the stream and opens it again.
func (c *Client) StartTLS(config *tls.Config) {
	c.t.Helper()
	c.Send("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>")
	c.Await("<proceed xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>")
	if err := c.Handshake(config); err != nil {
		c.fatalf("TLS handshake: %v", err)
	}
	c.Open(c.domain)
}

// Handshake is the part of StartTLS that follows <proceed/>.
func (c *Client) Handshake(config *tls.Config) error { return c.handshake(config) }

// Plain tries a password, and returns <success/> or <failure/>.
func (c *Client) Plain(user, password string) Element {
	c.t.Helper()
	c.Send(Auth(user, password))
	return c.AwaitSASL()
}

// AwaitSASL returns the next challenge, success or failure, of either SASL profile.
func (c *Client) AwaitSASL() Element {
	c.t.Helper()
	return c.AwaitFunc("an answer from SASL", func(e Element) bool { return e.NS == nsSASL || e.NS == "urn:xmpp:sasl:2" })
}

// Bind binds a resource, which the server chooses if it is empty.
func (c *Client) Bind(resource string) {
	c.t.Helper()
	if resource != "" {
		resource = "<resource>" + Escape(resource) + "</resource>"
	}
	c.JID = c.Set("", "<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'>"+resource+"</bind>").Child("bind", "jid").Text
}

// Roster fetches the roster, and returns its items by JID.
func (c *Client) Roster() map[string]Element {
	c.t.Helper()
	items := map[string]Element{}
	for _, item := range c.Get("", "<query xmlns='jabber:iq:roster'/>").Child("query").Children {
		items[item.Attr["jid"]] = item
	}
	return items
}

// EnableResumption turns on XEP-0198, and returns the id to resume with. The client acknowledges only through Ack.
func (c *Client) EnableResumption() string {
	c.t.Helper()
	c.Send("<enable xmlns='" + nsSM + "' resume='true'/>")
	return c.Await("<enabled xmlns='" + nsSM + "' id='*'/>").Attr["id"]
}

// Ack acknowledges all that the client has read.
func (c *Client) Ack() {
	c.t.Helper()
	c.Send("<a xmlns='"+nsSM+"' h='%d'/>", c.Handled)
}

// Resume takes up the stream of old on a new connection. It returns the server's <resumed/> or <failed/>.
func (e Endpoint) Resume(old *Client, id string) (*Client, Element) {
	e.t.Helper()
	c := e.Authenticated(old.Bare())
	c.JID, c.Handled, c.Observe = old.JID, old.Handled, old.Observe
	c.Send("<resume xmlns='"+nsSM+"' previd='%s' h='%d'/>", Escape(id), c.Handled)
	return c, c.AwaitFunc("<resumed/> or <failed/>", func(e Element) bool { return e.NS == nsSM })
}
