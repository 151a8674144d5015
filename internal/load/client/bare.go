package client

import "xmppd/internal/xmlstream"

// negotiateBare logs in with two writes (XEP-0305). The first had the header and <auth/>, so the features mean nothing.
func (c *Client) negotiateBare(e xmlstream.Element) error {
	switch {
	case e.Is(nsSASL, "challenge"):
		response, err := c.response(e)
		if err != nil {
			return err
		}
		c.write(response + c.group.header() + "<iq" + bind + "<presence/>")
	case e.Is(nsSASL, "success"):
		c.parser.Reset()
		return c.login.verify(e.Text())
	case e.Is(nsSASL, "failure"):
		return refused("login", e)
	case e.Child(nsClient, "error").Exists():
		return stanzaError(string(e.Name()), e)
	case c.isEcho(e) || e.Is(nsClient, "iq") && string(e.Attr("id")) == "ping":
		c.finish(nil)
	}
	return nil
}

// Ping has a Bare client that is online ask for an answer (XEP-0199). It waits as for one more step of its login, so
// done is called as by Start.
func (c *Client) Ping(done func(error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.login = &login{done: done}
	c.send("iq", " type='get' id='ping'><ping xmlns='urn:xmpp:ping'/></iq>")
}
