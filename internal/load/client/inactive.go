package client

// arrive ends a login. A client that dozes then goes inactive, and the server may hold back its contacts' presence.
func (c *Client) arrive() {
	if c.group.Driver.Dozes(c.Number()) {
		c.asleep = true
		c.Indicate("inactive")
	}
	c.finish(nil)
}

// Wake makes a client that dozes active.
func (c *Client) Wake() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.asleep {
		c.asleep = false
		c.Indicate("active")
	}
}

// Indicate tells the server that the client is "active" or "inactive" (XEP-0352).
func (c *Client) Indicate(state string) { c.write("<" + state + " xmlns='urn:xmpp:csi:0'/>") }
