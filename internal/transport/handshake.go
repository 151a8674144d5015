package transport

import (
	"container/list"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// handshakeCost is charged to the budget for a handshake's goroutine and state, which bounds their number.
	handshakeCost = 32 << 10
	// maxHandshakeInput bounds what a client may send before the handshake has ended, with the data that it sends ahead.
	maxHandshakeInput = 128 << 10
	// stalledAfter is the age at which a handshake that waits for its peer must make room for a new one.
	stalledAfter = 2 * time.Second
)

var errCPUWait = errors.New("waited too long for a processor")

// handshake is the meeting point of a loop and the goroutine that runs a handshake, which crypto/tls cannot suspend.
//
// The goroutine holds one of Engine.cpu only while it computes. So handshakes leave half the cores to the loops, and a
// peer that stalls holds none.
type handshake struct {
	conn       *Conn
	serverName string // see Named

	// The loop's.
	place    *list.Element // in loop.handshakes
	started  time.Duration
	received int

	// The goroutine's.
	flight    []byte // output not yet given to the loop
	computing bool

	arrived   chan struct{}
	abandoned chan struct{}
	mu        sync.Mutex
	input     []byte // whole records
	waiting   bool   // for the peer
}

// shake passes a record to the handshake. The first one starts it, so a peer that says nothing costs no goroutine.
func (t *tlsLayer) shake(record []byte) {
	c, l, e := t.conn, t.conn.loop, t.conn.loop.engine
	h := t.handshake
	if h == nil {
		h = &handshake{conn: c, started: e.now(), arrived: make(chan struct{}, 1), abandoned: make(chan struct{})}
		if named, ok := c.handler.(Named); ok {
			h.serverName = named.ServerName()
		}
	}
	if h.received += len(record); h.received > maxHandshakeInput {
		t.fail(errors.New("the handshake is too long"))
		return
	}
	// The input is held here, and twice by crypto/tls.
	for !t.charge(handshakeCost + 3*h.received) {
		if c.phase != open || !l.evictStalled() {
			c.exceed(limitBuffers)
			return
		}
	}
	h.mu.Lock()
	h.input, h.waiting = append(h.input, record...), false
	h.mu.Unlock()
	select {
	case h.arrived <- struct{}{}:
	default:
	}
	if t.handshake == nil {
		t.handshake, t.session = h, tls.Server(t, e.tls.first)
		h.place = l.handshakes.PushBack(c)
		e.handshakes.Add(1)
		e.background.Go(func() {
			err := h.run(t.session)
			e.handshakes.Add(-1)
			c.Post(func() { t.shaken(err) })
		})
	}
}

// evictStalled ends the oldest handshake that has stalled, so that filling the budget with those keeps nobody out.
func (l *loop) evictStalled() bool {
	const candidates = 16
	place := l.handshakes.Front()
	for i := 0; i < candidates && place != nil; i, place = i+1, place.Next() {
		c := place.Value.(*Conn)
		h := c.tls.handshake
		h.mu.Lock()
		waiting := h.waiting
		h.mu.Unlock()
		if waiting && l.engine.now()-h.started >= stalledAfter {
			c.exceed(limitBuffers)
			c.tls.abandon()
			return true
		}
	}
	return false
}

// abandon gives back the layer's share of the budget, and tells a handshake in progress to end.
func (t *tlsLayer) abandon() {
	t.refund()
	if h := t.handshake; h != nil && h.place != nil {
		t.conn.loop.handshakes.Remove(h.place)
		h.place = nil
		close(h.abandoned)
	}
}

// shaken takes the session back from the goroutine.
func (t *tlsLayer) shaken(err error) {
	c, h := t.conn, t.handshake
	t.abandon()
	t.handshake, t.record = nil, nil
	c.write(h.flight)
	switch {
	case c.phase != open:
		return
	case errors.Is(err, errCPUWait):
		c.exceed(limitHandshakes)
		return
	case err != nil:
		t.fail(err)
		return
	}
	t.established = true
	releaseBuffers(t.session)
	if !c.is(loggedIn) && !t.charge(tlsStateCost+h.received) { // see forgetHello
		c.exceed(limitBuffers)
		return
	}
	if c.kind == DirectTLS {
		c.accept()
	}
	for data := h.input; len(data) > 0 && c.phase == open; {
		n := recordSize(data)
		t.decrypt(data[:n])
		data = data[n:]
	}
	c.tidy()
	c.flushIfWanted()
}

func (h *handshake) run(session *tls.Conn) (err error) {
	defer h.yieldCPU()
	defer func() {
		if cause := recover(); cause != nil {
			cfg := &h.conn.loop.engine.cfg
			cfg.Metrics.Panics.Add(1)
			cfg.Log.Error("panic in a TLS handshake", "panic", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return session.Handshake()
}

// nextRecord blocks until there is a record, and a processor to work on it.
func (h *handshake) nextRecord() ([]byte, error) {
	for {
		h.mu.Lock()
		n := recordSize(h.input)
		record := h.input[:n:n]
		h.input, h.waiting = h.input[n:], n == 0
		h.mu.Unlock()
		if flight := h.flight; len(flight) > 0 {
			h.flight = nil
			h.conn.Post(func() { h.conn.write(flight) })
		}
		if n > 0 {
			return record, h.claimCPU()
		}
		h.yieldCPU()
		select {
		case <-h.arrived:
		case <-h.abandoned:
			return nil, net.ErrClosed
		}
	}
}

func (h *handshake) claimCPU() error {
	if h.computing {
		return nil
	}
	e := h.conn.loop.engine
	select {
	case e.cpu <- struct{}{}:
		h.computing = true
		return nil
	case <-h.abandoned:
		return net.ErrClosed
	case <-time.After(e.cfg.Limits.Get().QueueTimeout):
		return errCPUWait
	}
}

func (h *handshake) yieldCPU() {
	if h.computing {
		h.computing = false
		<-h.conn.loop.engine.cpu
	}
}
