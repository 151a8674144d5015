package client

import (
	"errors"

	"xmppd/internal/xmlstream"
)

const (
	nsTLS  = "urn:ietf:params:xml:ns:xmpp-tls"
	nsSASL = "urn:ietf:params:xml:ns:xmpp-sasl"
	nsBind = "urn:ietf:params:xml:ns:xmpp-bind"

	resource = "bench"

	startTLS = "<starttls xmlns='" + nsTLS + "'/>"
	bind     = " type='set' id='bind'><bind xmlns='" + nsBind + "'><resource>" + resource + "</resource></bind></iq>"
)

// login is a client's state until it is online.
type login struct {
	scram
	manage        bool // with XEP-0198
	authenticated bool
	published     int // nodes
	done          func(error)
}

// begin opens the first stream.
func (c *Client) begin() {
	if c.group.Kind == Bare {
		c.write(c.group.header() + c.auth())
	} else {
		c.openStream()
	}
}

func (c *Client) finish(err error) {
	c.login.done(err)
	c.login = nil
}

// negotiate takes the next step of the login: STARTTLS, SCRAM-SHA-1, binding or resumption, and what the Kind adds.
func (c *Client) negotiate(e xmlstream.Element) error {
	switch {
	case c.group.Kind == Bare:
		return c.negotiateBare(e)
	case e.Is(nsStreams, "features"):
		return c.chooseFeature(e)
	case e.Is(nsTLS, "proceed"):
		s, ok := c.link.(*socket)
		if !ok || s.tls == nil {
			return errors.New("the server began TLS unasked")
		}
		s.startTLS()
		c.openStream()
	case e.Is(nsSASL, "challenge"):
		response, err := c.response(e)
		if err != nil {
			return err
		}
		c.write(response)
	case e.Is(nsSASL, "success"):
		if err := c.login.verify(e.Text()); err != nil {
			return err
		}
		c.login.authenticated = true
		c.openStream()
	case string(e.Name()) == "failure" || e.Is(nsSM, "failed"):
		return refused("login", e)
	case e.Is(nsClient, "iq"):
		return c.takeResult(e)
	case e.Is(nsSM, "enabled"):
		if err := c.enabled(e); err != nil {
			return err
		}
		if c.phone != nil {
			c.send("iq", " type='set' id='carbons'><enable xmlns='urn:xmpp:carbons:2'/></iq>")
		}
		c.askForRoster()
	case e.Is(nsSM, "resumed") && c.managed != nil:
		c.resumed(e)
		c.finish(nil)
	case c.isEcho(e) && c.onlineAt > 0 && c.phone == nil:
		c.arrive()
	}
	return nil
}

func (c *Client) chooseFeature(features xmlstream.Element) error {
	s, _ := c.link.(*socket)
	switch {
	case s != nil && s.tls != nil:
		if !features.Child(nsTLS, "starttls").Exists() {
			return errors.New("the server does not offer STARTTLS")
		}
		c.write(startTLS)
	case !c.login.authenticated:
		for mechanism := range features.Child(nsSASL, "mechanisms").Children() {
			if string(mechanism.Inner()) == "SCRAM-SHA-1" {
				c.write(c.auth())
				return nil
			}
		}
		if features.Child(nsTLS, "starttls").Exists() {
			return errors.New("the server offers no SCRAM-SHA-1 without TLS: use --tls x25519, or start xmppd with --allow-plaintext")
		}
		return errors.New("the server does not offer SCRAM-SHA-1")
	case c.login.manage && !features.Child(nsSM, "sm").Exists():
		return errors.New("the server does not offer stream management")
	case c.managed != nil:
		c.resume()
	default:
		c.send("iq", bind)
	}
	return nil
}

// auth returns the element that begins SASL (RFC 6120 §6.4.2).
func (c *Client) auth() string {
	return "<auth xmlns='" + nsSASL + "' mechanism='SCRAM-SHA-1'>" + c.login.first(c.group.Names.User(c.Number())) + "</auth>"
}

// response returns the element that answers a challenge (RFC 6120 §6.4.3).
func (c *Client) response(challenge xmlstream.Element) (string, error) {
	final, err := c.login.final(&c.group.keys, c.group.Names.Password(c.Number()), challenge.Text())
	return "<response xmlns='" + nsSASL + "'>" + final + "</response>", err
}

func (c *Client) takeResult(iq xmlstream.Element) error {
	id := iq.AttrString("id")
	switch err := stanzaError(id, iq); {
	case err != nil:
		return err
	case c.group.Kind == Publisher && (id == "bind" || id == publishID):
		c.publishNext()
	case id == "bind" && c.login.manage:
		c.enable()
	case id == "bind":
		c.askForRoster()
	case id == "roster":
		c.takeRoster(iq.First())
		c.onlineAt = c.group.Driver.Now()
		c.SendPresence(PresenceBytes)
	}
	return nil
}

// isEcho reports whether e is the client's own available presence (RFC 6121 §4.2.2).
func (c *Client) isEcho(e xmlstream.Element) bool {
	return e.Is(nsClient, "presence") && c.group.Names.Number(e.Attr("from")) == c.Number() && e.Attr("type") == nil
}
