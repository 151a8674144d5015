package transport

import (
	"bytes"
	"net/netip"
)

// Pipe is the client's end of a connection that has no socket, but is otherwise served like one from loopback.
// Its methods may be called from any goroutine.
type Pipe struct {
	conn    Conn
	receive func([]byte)
	closed  func()
}

// Pipe opens a connection in memory. receive borrows each write of the server, and closed is called once at the end.
// Both run on the connection's loop and must not block.
func (e *Engine) Pipe(receive func([]byte), closed func()) *Pipe {
	p := &Pipe{receive: receive, closed: closed}
	c := &p.conn
	c.loop, c.pipe, c.addr = e.pickLoop(), p, netip.AddrFrom4([4]byte{127, 0, 0, 1}).As16()
	p.open()
	return p
}

func (p *Pipe) open() {
	c, l := &p.conn, p.conn.loop
	posted := l.post(c, func() {
		for c.fd >= 0 || l.conns[c.fd] != nil {
			l.lastPipe = max(l.lastPipe+1, 1) // starts again when it overflows
			c.fd = -l.lastPipe
		}
		l.engine.door.connections.Add(1)
		c.adopt()
	})
	if !posted {
		p.closed()
	}
}

// Write gives the server a copy of data as one read. It never blocks, so the caller sets the pace.
func (p *Pipe) Write(data []byte) {
	data = bytes.Clone(data)
	c := &p.conn
	c.Post(func() {
		if unread := c.loop.unread[p]; unread != nil || c.mayRead() == 0 {
			c.loop.unread[p] = append(unread, data)
		} else {
			c.received(data)
		}
	})
}

// deliver hands over what was written during a pause.
func (p *Pipe) deliver() {
	c, l := &p.conn, p.conn.loop
	for len(l.unread[p]) > 0 && c.mayRead() > 0 {
		data := l.unread[p][0]
		l.unread[p] = l.unread[p][1:]
		c.received(data)
	}
	if len(l.unread[p]) == 0 {
		delete(l.unread, p)
	}
}

// Close drops the connection, after the server has read what was written, unless it has paused.
func (p *Pipe) Close() { p.conn.Post(func() { p.conn.Abort(reasonEOF) }) }
