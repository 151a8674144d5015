package transport

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// flushSize is where Output.Full asks a handler to stop. It bounds a backlog, and the wait of the connection's neighbours.
	flushSize = 64 << 10
	// keptScratch bounds what a loop keeps allocated after one very large write.
	keptScratch = 1 << 20
	// maxUnasked bounds what joins a backlog that is there already: pongs, key updates, the flights of a handshake.
	maxUnasked = 64 << 10
)

// Output collects one write. It belongs to the loop, and is valid only during Handler.Flush.
type Output struct {
	Buf []byte // append to it
	// Witnessed asks for a call of Witness.Written.
	Witnessed bool

	framed  bool
	last    bool
	element int // where the element being appended starts
}

// EndElement marks the end of a top-level element, which on WebSocket is a message of its own (RFC 7395 §3.3.3).
func (o *Output) EndElement() {
	if o.framed && len(o.Buf) > o.element {
		o.Buf = frameText(o.Buf, o.element)
		o.element = len(o.Buf)
	}
}

// Full tells the handler to stop, and to call RequestFlush if it has more. It is never true in the Flush that Close
// or StartTLS makes, since no other follows.
func (o *Output) Full() bool { return !o.last && len(o.Buf) >= flushSize }

// Bits of Conn.requests.
const (
	wanted uint32 = 1 << iota // the handler has output
	inUrgent
	inLazy
)

// RequestFlush has Handler.Flush called. An urgent request is served in the loop's current or next turn. So is any other
// on a quiet loop, but a busy one lets it gather for up to 40 ms. It does not allocate.
func (c *Conn) RequestFlush(urgent bool) {
	list := inLazy
	if urgent {
		list = inUrgent
	}
	if c.requests.Or(wanted|list)&list == 0 {
		c.loop.queueFlush(c, urgent)
	}
}

func (c *Conn) dequeued(list uint32) {
	c.requests.And(^list)
	c.flushIfWanted()
}

// flushIfWanted leaves a request standing if it cannot be served. Whatever ends the obstacle calls it again.
func (c *Conn) flushIfWanted() {
	if c.requests.Load()&wanted != 0 && c.phase == open && c.Backlog() == 0 && !c.is(startingTLS) && c.canSend() {
		c.flush(false)
	}
}

func (c *Conn) canSend() bool { return !c.is(aborted) && (c.tls == nil || c.tls.established) }

func (c *Conn) flush(last bool) {
	if c.handler == nil {
		return
	}
	defer c.loop.survive(c)
	c.requests.And(^wanted)
	out := &c.loop.output
	*out = Output{Buf: out.Buf[:0], framed: c.WebSocket(), last: last}
	c.handler.Flush(out)
	out.EndElement()
	if c.send(out.Buf); out.Witnessed {
		c.reportWritten()
	}
	if cap(out.Buf) > keptScratch {
		out.Buf, c.loop.ciphertext = nil, nil
	}
}

func (c *Conn) reportWritten() {
	if w, ok := c.handler.(Witness); ok && c.Backlog() == 0 && !c.is(aborted) {
		w.Written()
	}
}

// send writes plaintext.
func (c *Conn) send(data []byte) {
	if c.tls != nil {
		c.tls.send(data)
	} else {
		c.write(data)
	}
}

// Backlog is the number of bytes that have been flushed but not yet taken by the socket.
func (c *Conn) Backlog() int {
	if c.held == nil {
		return 0
	}
	return len(c.held.backlog) - c.held.sent
}

// write puts bytes on the wire. A closed connection's descriptor may be another client's by now, so it writes nothing.
func (c *Conn) write(data []byte) {
	switch {
	case len(data) == 0 || c.is(aborted):
	case c.pipe != nil:
		c.pipe.receive(data)
	case c.Backlog() == 0:
		n, err := socketWrite(int(c.fd), data)
		if n < len(data) && !c.failed(err) {
			c.keepOutput(data[n:])
			c.watch()
		}
	case c.phase == open && c.held.extra+len(data) > min(c.loop.engine.cfg.Limits.Get().OutputBytes, maxUnasked):
		c.exceed(limitOutput) // asks for pongs or key updates, and does not read them
	default:
		c.held.extra += len(data)
		c.keepOutput(data)
	}
}

func (c *Conn) writable() {
	if c.Backlog() == 0 || c.is(aborted) {
		return
	}
	h := c.held
	n, err := socketWrite(int(c.fd), h.backlog[h.sent:])
	if h.sent += n; c.failed(err) {
		return
	}
	if c.Backlog() > 0 {
		if h.sent > len(h.backlog)/2 { // so that what it holds falls as its peer reads
			rest := slices.Clone(h.backlog[h.sent:])
			h.sent = 0
			c.setBacklog(rest)
		}
		c.reportBacklog()
		return
	}
	c.setBacklog(nil)
	c.reportWritten()
	c.tidy()
	c.watch()
	if c.phase == lingering {
		c.shutdown()
	}
	c.flushIfWanted()
}

// failed ends the connection if err is more than "not now".
func (c *Conn) failed(err error) bool {
	switch {
	case err == nil, errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR):
		return false
	case errors.Is(err, unix.ETIMEDOUT), errors.Is(err, unix.EHOSTUNREACH), errors.Is(err, unix.ENETUNREACH):
		c.salvage(reasonDeadPeer)
	default:
		c.salvage(reasonReset)
	}
	return true
}
