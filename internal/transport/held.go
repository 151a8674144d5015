package transport

import "time"

// held is the bytes that a connection keeps between turns. Their capacity is charged to the budget, and a connection
// with none has no held.
type held struct {
	wire    []byte // part of a PROXY header or of a TLS record
	frame   []byte // part of an HTTP request or of a WebSocket frame
	message []byte // the fragments so far of a WebSocket message
	backlog []byte // output that the socket has not taken, from sent on
	sent    int
	extra   int           // what has joined the backlog since it began
	above   int           // input that the handler keeps
	input   int           // all that is charged for input
	since   time.Duration // when that passed the allowance
}

func (c *Conn) hold() *held {
	if c.held == nil {
		c.held = new(held)
	}
	return c.held
}

func (c *Conn) tidy() {
	if h := c.held; h != nil && h.input == 0 && h.backlog == nil {
		c.held = nil
	}
}

func roomFor(buf, data []byte) int {
	if need := len(buf) + len(data); need > cap(buf) {
		return max(need, cap(buf)*3/2, 64)
	}
	return cap(buf)
}

func appendWithin(size int, buf, data []byte) []byte {
	if size > cap(buf) {
		buf = append(make([]byte, 0, size), buf...)
	}
	return append(buf, data...)
}

// keep appends to one of the buffers of input. If the budget does not allow it, it ends the connection and reports false.
func (c *Conn) keep(buf *[]byte, data []byte) bool {
	size := roomFor(*buf, data)
	if !c.chargeInput(size - cap(*buf)) {
		c.exceed(limitBuffers)
		return false
	}
	*buf = appendWithin(size, *buf, data)
	return true
}

// drop gives up one of the buffers of input. Its bytes stay valid for whoever is still reading them.
func (c *Conn) drop(buf *[]byte) {
	c.chargeInput(-cap(*buf))
	*buf = nil
}

func (c *Conn) dropInput() {
	if h := c.held; h != nil {
		c.drop(&h.wire)
		c.drop(&h.frame)
		c.drop(&h.message)
	}
}

// keepOutput adds to the backlog. It is never refused: a backlog stops the flushes, and whoever holds too much is for
// the handler to find.
func (c *Conn) keepOutput(data []byte) {
	backlog := c.hold().backlog
	c.setBacklog(appendWithin(roomFor(backlog, data), backlog, data))
}

func (c *Conn) setBacklog(backlog []byte) {
	h := c.held
	c.loop.engine.cfg.Budget.Output.Force(cap(backlog) - cap(h.backlog))
	if h.backlog = backlog; backlog == nil {
		h.sent, h.extra = 0, 0
	}
	c.reportBacklog()
}

func (c *Conn) reportBacklog() {
	if holder, ok := c.handler.(Holder); ok {
		holder.Backlogged(c.Backlog())
	}
}

// stage names the buffer in which a layer keeps what it cannot use yet.
type stage bool

const (
	wireStage  stage = false
	frameStage stage = true
)

func (h *held) partial(s stage) *[]byte {
	if s == frameStage {
		return &h.frame
	}
	return &h.wire
}

// resume returns data behind what the stage had left over. In the usual case there is none, and nothing is copied.
func (c *Conn) resume(s stage, data []byte) []byte {
	if c.held == nil || *c.held.partial(s) == nil {
		return data
	}
	buf := c.held.partial(s)
	if !c.keep(buf, data) {
		return nil
	}
	return *buf
}

// suspend keeps rest, the unused end of what resume returned, for the next read.
func (c *Conn) suspend(s stage, rest []byte) {
	if c.held != nil {
		buf := c.held.partial(s)
		if len(rest) == len(*buf) {
			return // nothing was used: not copying keeps a trickle of single bytes linear
		}
		c.drop(buf)
	}
	if len(rest) > 0 && c.phase == open {
		c.keep(c.hold().partial(s), rest)
	}
}

// charge raises what the layer has claimed of the budget to total.
func (t *tlsLayer) charge(total int) bool {
	if more := total - int(t.charged); more > 0 {
		if !t.conn.loop.engine.cfg.Budget.Handshakes.Take(more) {
			return false
		}
		t.charged = int32(total)
	}
	return true
}

func (t *tlsLayer) refund() {
	t.conn.loop.engine.cfg.Budget.Handshakes.Return(int(t.charged))
	t.charged = 0
}
