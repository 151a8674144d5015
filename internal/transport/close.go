package transport

import (
	"time"

	"github.com/gobwas/ws"
	"golang.org/x/sys/unix"
)

// lingerTime is how long a peer has to take our last bytes and close its side.
const lingerTime = 5 * time.Second

// Close ends the connection politely. Once the current call has returned, the handler gets one last Flush, even with a
// backlog, and then Closed. The socket lingers, because closing it with input unread would reset it and could
// destroy the last output (RFC 6120 §4.4).
func (c *Conn) Close(reason string) { c.closeWith(reason, ws.StatusNormalClosure) }

// Abort ends the connection without writing any more. Closed follows once the current call has returned.
func (c *Conn) Abort(reason string) {
	c.flags |= aborted
	if c.phase == lingering {
		c.release()
	}
	c.Close(reason)
}

// salvage ends a connection that has broken, after reading what the kernel still has of its input. A client that sends
// and closes at once is reset by the first thing that is written to it.
func (c *Conn) salvage(reason string) {
	if c.phase != open {
		c.Abort(reason)
	}
	if c.is(aborted) {
		return
	}
	c.flags |= aborted
	c.Post(func() { // a write fails within the handler's own calls
		l := c.loop
		for room := l.engine.cfg.Limits.Get().InputBytes; room > 0 && c.phase == open && c.readLimit() > 0; {
			n, _ := socketRead(int(c.fd), l.input)
			if n == 0 {
				break
			}
			room -= n
			c.received(l.input[:n])
		}
		c.Abort(reason)
	})
}

// exceed aborts a connection that has passed a limit.
func (c *Conn) exceed(limit string) {
	if !c.is(aborted) {
		c.loop.engine.cfg.Metrics.Limited.Inc(limit)
	}
	c.Abort(limit)
}

func (c *Conn) closeWith(reason string, status ws.StatusCode) {
	if c.phase == open {
		c.phase = closing
		c.Post(func() { c.finish(reason, status) })
	}
}

func (c *Conn) finish(reason string, status ws.StatusCode) {
	if c.canSend() {
		c.flush(true)
		c.guard(func() {
			if c.WebSocket() {
				c.sendControl(ws.OpClose, ws.NewCloseFrameBody(status, ""))
			}
			if c.tls != nil {
				c.tls.closeNotify()
			}
		})
	}
	if c.tls != nil {
		c.tls.abandon()
	}
	c.dropInput()

	if !c.canSend() || c.pipe != nil || c.loop.ending {
		c.release()
	} else {
		c.phase = lingering
		c.setTimer(lingerTime)
		c.listen()
		if c.Backlog() == 0 {
			c.shutdown()
		}
	}

	if h := c.handler; h != nil {
		c.handler = nil
		h.Closed(reason)
	} else {
		c.loop.engine.cfg.Metrics.Closes.Inc(reason)
	}
}

func (c *Conn) shutdown() {
	if unix.Shutdown(int(c.fd), unix.SHUT_WR) != nil {
		c.release()
	}
}

// release frees the socket and all that was claimed for it.
func (c *Conn) release() {
	if c.phase == closed {
		return
	}
	c.phase = closed
	c.flags |= aborted
	c.unlink()
	if c.held != nil {
		c.setBacklog(nil)
		c.tidy()
	}
	delete(c.loop.conns, c.fd)
	c.loop.engine.door.leave(c)
	if c.pipe != nil {
		delete(c.loop.unread, c.pipe)
		c.guard(c.pipe.closed)
	} else {
		_ = unix.Close(int(c.fd)) // which also takes it out of the poller
	}
}
