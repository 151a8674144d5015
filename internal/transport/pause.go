package transport

// Pause stops or restarts reading, which leaves the client's bytes to TCP's flow control. The rest of a read that is
// being delivered still arrives.
func (c *Conn) Pause(on bool) {
	if on {
		c.flags |= paused
	} else if c.is(paused) {
		c.flags &^= paused
		c.listen()
	}
}

// Unread reports whether the client has sent something that waits for the end of a pause.
func (c *Conn) Unread() bool { return c.is(muted) }

// AtTick runs f on the loop at its next tick, even if the connection has closed.
func (c *Conn) AtTick(f func()) { c.loop.atTick = append(c.loop.atTick, post{c, f}) }

// mute stops the poller from reporting the same input over and over. It is put off until there is some, so that a
// short pause costs no system call. Errors are still reported.
func (c *Conn) mute() {
	if !c.is(muted) {
		c.flags |= muted
		c.watch()
	}
}

func (c *Conn) listen() {
	if c.is(muted) && c.phase != closed {
		c.flags &^= muted
		c.lastRead = c.loop.engine.now() // or a timer that fires before the read would find the peer silent
		c.watch()
	}
}

// watch tells the poller what the connection waits for.
func (c *Conn) watch() {
	if c.pipe != nil {
		c.Post(c.pipe.deliver)
	} else {
		c.failed(watch(c.loop.poller, c.attachment(), c.is(muted), c.Backlog() > 0))
	}
}

// mayRead is the number of bytes to read now. If it is 0, the connection is read again when that may have changed.
func (c *Conn) mayRead() int {
	if c.phase != open {
		return readSize // to be thrown away
	}
	if c.is(paused) {
		c.mute()
		return 0
	}
	n := c.readLimit()
	if n == 0 && !c.is(muted) {
		c.mute()
		c.AtTick(c.listen)
	}
	return n
}
