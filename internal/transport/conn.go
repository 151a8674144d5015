package transport

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
)

// Conn is one client's connection. Post and RequestFlush may be called from any goroutine, the rest only on its loop.
// All of them are harmless once it has closed.
//
// There is one for each user, so whatever is not always needed is behind a pointer.
type Conn struct {
	loop     *loop
	handler  Handler // nil before Accept and after Closed
	timer    timer
	lastRead time.Duration
	addr     [16]byte
	tls      *tlsLayer
	held     *held
	pipe     *Pipe
	fd       int32
	arrived  uint32 // in ticks
	requests atomic.Uint32
	flags    flags
	phase    phase
	kind     Kind
}

type phase uint8

const (
	open      phase = iota
	closing         // the handler has yet to be told
	lingering       // the handler is gone; the socket waits for the peer to take the last bytes
	closed
)

type flags uint16

const (
	awaitsProxy flags = 1 << iota // the PROXY header has not come
	proxied
	forwarded    // a trusted HTTP proxy has spoken for the client
	forwardedTLS // an HTTP proxy has ended the client's TLS
	pending      // holds one of its address's slots
	loggedIn
	startingTLS // StartTLS was called, and the last clear text is not yet written
	upgraded    // speaks WebSocket frames
	fragmented  // is within a WebSocket message
	aborted     // nothing more is written
	paused      // by the handler
	muted       // input waits, and the poller has been told not to keep saying so
	roomy       // see AllowEchoes
)

func (c *Conn) is(f flags) bool { return c.flags&f != 0 }

// Post runs f on the connection's loop, after everything posted before it, and even if the connection has closed.
func (c *Conn) Post(f func()) { c.loop.post(c, f) }

// Addr is the client's address, which behind a proxy is the one that the proxy names.
func (c *Conn) Addr() netip.Addr { return netip.AddrFrom16(c.addr).Unmap() }

// Proxied reports whether the peer of the socket is a proxy, and so whether its acknowledgements prove nothing.
func (c *Conn) Proxied() bool { return c.is(proxied) }

// Exempt reports whether per-address limits are waived, as they are for direct loopback clients.
func (c *Conn) Exempt() bool { return !c.Proxied() && c.Addr().IsLoopback() }

// Kind is that of the listener that it came by.
func (c *Conn) Kind() Kind { return c.kind }

// WebSocket reports whether input and output are framed.
func (c *Conn) WebSocket() bool { return c.is(upgraded) }

// Now is the time of the engine's clock.
func (c *Conn) Now() time.Time { return c.loop.engine.cfg.Clock.Now() }

// Idle is the time since any byte was read.
func (c *Conn) Idle() time.Duration { return c.loop.engine.now() - c.lastRead }

// LoggedIn ends the limits that apply before login.
func (c *Conn) LoggedIn() {
	if c.held != nil {
		c.inputPool().Return(c.held.input)
		c.loop.engine.cfg.Budget.Input.Force(c.held.input)
	}
	c.flags |= loggedIn
	c.loop.engine.door.leavePending(c)
	if c.tls != nil {
		c.tls.refund()
	}
}

// Probe sends a ping frame on WebSocket, which a peer must answer. Otherwise it is the handler that must write something.
func (c *Conn) Probe() {
	if c.phase == open && c.WebSocket() && c.Backlog() == 0 {
		c.ping()
	}
}

// Delivery is what TCP knows of a connection's output.
type Delivery struct {
	Acknowledged uint32        // bytes; it wraps
	Waiting      int           // bytes on their way
	Silence      time.Duration // of a peer that owes an acknowledgement. One that merely does not read answers window probes
}

// Delivery asks the kernel. It is zero where that cannot be done.
func (c *Conn) Delivery() Delivery {
	if c.phase != open || c.pipe != nil {
		return Delivery{}
	}
	return delivery(int(c.fd))
}

// EchoFactor covers a stanza that is sent back with each character escaped, and an error beside it.
const EchoFactor = 7

// AllowEchoes is for a client that has been sent something large. It may quote that in its answer (RFC 6120 §8.3.1),
// and must not be closed for the size of what someone else chose.
func (c *Conn) AllowEchoes() { c.flags |= roomy }

// MaxElement is the size of the largest element that is read after login.
func (c *Conn) MaxElement() int {
	if c.is(roomy) {
		return EchoFactor * c.loop.engine.cfg.Limits.Get().StanzaBytes
	}
	return c.loop.engine.cfg.Limits.Get().StanzaBytes
}

func (c *Conn) guard(f func()) {
	defer c.loop.survive(c)
	f()
}

// adopt makes a new connection the loop's own.
func (c *Conn) adopt() {
	l := c.loop
	l.conns[c.fd] = c
	c.lastRead = l.engine.now()
	c.arrived = uint32((c.lastRead + tick - 1) / tick)
	switch {
	case l.ending:
		c.Abort(reasonShutdown)
	case c.pipe == nil && l.poller.AddRead(c.attachment(), false) != nil:
		c.exceed(limitDescriptors) // fs.epoll.max_user_watches
	default:
		c.setTimer(c.LoginWait())
		if !c.is(awaitsProxy) {
			c.begin()
		}
	}
}

func (c *Conn) attachment() *netpoll.PollAttachment { return &netpoll.PollAttachment{FD: int(c.fd)} }

// begin starts the first layer that the listener's kind calls for.
func (c *Conn) begin() {
	switch c.kind {
	case TCP, Backend:
		c.accept()
	case DirectTLS, SecureWebSocket:
		c.tls = &tlsLayer{conn: c}
	case WebSocket: // waits for the request
	}
}

// accept hands the connection, and with it the timer, to a handler.
func (c *Conn) accept() {
	c.unlink()
	c.handler = c.loop.engine.cfg.Accept(c)
}

// readable reads once. A socket that breaks during a pause is given up: the poller would not say so twice.
func (c *Conn) readable(broken bool) {
	size := c.mayRead()
	if size == 0 {
		if broken {
			c.salvage(reasonReset)
		}
		return
	}
	n, err := socketRead(int(c.fd), c.loop.input[:size])
	switch {
	case n > 0:
		c.received(c.loop.input[:n])
	case err == nil && c.phase == open && c.is(aborted): // salvage has the last word
	case err == nil:
		c.Abort(reasonEOF)
	default:
		c.failed(err)
	}
}

// received takes bytes as they came off the wire. The layers may change them in place.
func (c *Conn) received(data []byte) {
	// Bytes that come before our answer to STARTTLS has left cannot be part of a handshake (RFC 6120 §5.4.3.3).
	if c.phase != open || c.is(startingTLS) {
		return
	}
	c.lastRead = c.loop.engine.now()
	if c.is(awaitsProxy) {
		data = c.readProxyHeader(data)
	}
	switch {
	case len(data) == 0:
	case c.tls != nil:
		c.tls.received(data)
	default:
		c.deliver(data)
	}
	c.tidy()
}

// deliver takes plaintext.
func (c *Conn) deliver(data []byte) {
	switch {
	case c.phase != open:
	case c.WebSocket():
		c.readFrames(data)
	case c.handler == nil:
		c.readRequest(data)
	default:
		c.handler.Read(data)
	}
}
