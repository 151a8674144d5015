package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/panjf2000/gnet/v2/pkg/socket"
	"golang.org/x/sys/unix"
)

// Kind is what a listener speaks.
type Kind uint8

// The kinds of listener.
const (
	TCP       Kind = iota // clear text until StartTLS
	DirectTLS             // XEP-0368
	WebSocket             // RFC 7395
	SecureWebSocket
	// Backend is clear text from the operator's own programs. They come through no proxy, and are not shed to make room
	// for clients, who may depend on them.
	Backend
)

const (
	// arrivals bounds the sockets that are accepted for a loop but not yet adopted. A flood therefore waits in the kernel
	// and joins a loop a few at a time, between which the loop serves its users.
	arrivals = 64
	// arrivalWait is how long the loops may leave no room before connections are shed instead.
	arrivalWait = time.Second
	// acceptPause is the wait after an error that accepting again at once would only repeat.
	acceptPause = 20 * time.Millisecond
)

// listener accepts bare descriptors: a net.Conn for each would be registered with Go's poller only to be taken out again.
type listener struct {
	engine  *Engine
	kind    Kind
	file    *os.File
	spare   int // given up at the descriptor limit, so that a connection can be accepted and told
	stalled bool
	warned  time.Time
	stop    chan struct{}
	done    chan struct{}
}

// Listen accepts connections at addr until StopAccepting, and returns the address that was bound.
func (e *Engine) Listen(addr string, kind Kind) (net.Addr, error) {
	if (kind == DirectTLS || kind == SecureWebSocket) && e.cfg.TLS == nil {
		return nil, fmt.Errorf("listen on %s: TLS needs a certificate", addr)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.stopped {
		return nil, fmt.Errorf("listen on %s: %w", addr, net.ErrClosed)
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false) // its sockets are larger
	bound, err := config.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, err
	}
	defer bound.Close()
	file, err := bound.(*net.TCPListener).File()
	if err != nil {
		return nil, err
	}
	raw, err := file.SyscallConn()
	if err == nil {
		var tuned error
		err = raw.Control(func(fd uintptr) { tuned = tuneListener(int(fd)) })
		err = errors.Join(err, tuned)
	}
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("listen on %s: %w", addr, err)
	}
	ln := &listener{
		engine: e, kind: kind, file: file, spare: openSpare(),
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	e.listeners = append(e.listeners, ln)
	go ln.run(raw)
	return bound.Addr(), nil
}

// StopAccepting closes the listeners. Connections carry on.
func (e *Engine) StopAccepting() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, ln := range e.listeners {
		close(ln.stop)
		_ = ln.file.Close()
		<-ln.done
	}
	e.listeners, e.stopped = nil, true
}

func openSpare() int {
	fd, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1
	}
	return fd
}

func (ln *listener) closeSpare() {
	if ln.spare >= 0 {
		_ = unix.Close(ln.spare)
		ln.spare = -1
	}
}

func (ln *listener) run(raw syscall.RawConn) {
	defer close(ln.done)
	defer ln.closeSpare()
	// Read calls back whenever the socket is ready, until it is told true or the file is closed.
	_ = raw.Read(func(fd uintptr) (stopped bool) {
		for {
			select {
			case <-ln.stop:
				return true
			default:
			}
			switch err := ln.acceptOne(int(fd)); {
			case errors.Is(err, unix.EAGAIN):
				return false
			case err != nil && !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ECONNABORTED):
				ln.warn(err)
				time.Sleep(acceptPause)
			}
		}
	})
}

func (ln *listener) acceptOne(listening int) error {
	if ln.spare < 0 {
		ln.spare = openSpare()
	}
	fd, peer, err := socket.Accept(listening)
	if err == nil {
		ln.welcome(fd, peerAddr(peer))
	} else if errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) {
		cause := err
		ln.closeSpare()
		if fd, _, err = socket.Accept(listening); err == nil {
			ln.warn(cause)
			ln.shed(fd, limitDescriptors)
		}
		ln.spare = openSpare()
	}
	return err
}

func (ln *listener) warn(err error) {
	if time.Since(ln.warned) > 10*time.Second {
		ln.warned = time.Now()
		ln.engine.cfg.Log.Warn("cannot take new connections; run `xmppd sysctl check`", "error", err)
	}
}

func peerAddr(peer unix.Sockaddr) netip.Addr {
	switch peer := peer.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(peer.Addr)
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(peer.Addr).Unmap()
	default:
		return netip.IPv6Unspecified()
	}
}

func (ln *listener) welcome(fd int, addr netip.Addr) {
	e := ln.engine
	l := ln.awaitRoom()
	if l == nil {
		ln.shed(fd, limitOverload)
		return
	}
	c := &Conn{loop: l, fd: int32(fd), addr: addr.As16(), kind: ln.kind}
	if ln.kind != Backend && within(e.cfg.ProxyFrom, addr) {
		c.flags |= awaitsProxy
	}
	if limit := e.admit(c); limit != "" {
		<-l.arrivals
		ln.shed(fd, limit)
		return
	}
	tuneAccepted(fd, e.cfg.Limits.Get().ProbeTimeout)
	c.Post(func() {
		<-l.arrivals
		c.adopt()
	})
}

// awaitRoom takes a place on the next loop that has one, so a busy loop holds up no other. It waits for the loops once.
// While they stay stalled, it returns nil without waiting.
func (ln *listener) awaitRoom() *loop {
	e := ln.engine
	first := int(e.nextLoop.Add(1) % uint32(len(e.loops)))
	for waited := time.Duration(0); ; waited += acceptPause {
		for i := range e.loops {
			l := e.loops[(first+i)%len(e.loops)]
			select {
			case l.arrivals <- struct{}{}:
				ln.stalled = false
				return l
			default:
			}
		}
		if ln.stalled = ln.stalled || waited >= arrivalWait; ln.stalled {
			return nil
		}
		select {
		case e.loops[first].arrivals <- struct{}{}:
			return e.loops[first]
		case <-time.After(acceptPause):
		}
	}
}

// shed turns a connection away without troubling a loop.
func (ln *listener) shed(fd int, limit string) {
	cfg := &ln.engine.cfg
	cfg.Metrics.Limited.Inc(limit)
	cfg.Metrics.Closes.Inc(reasonShed)
	if refusal := ln.engine.refusal(ln.kind); len(refusal) > 0 {
		_, _ = socketWrite(fd, refusal)
		_ = unix.Shutdown(fd, unix.SHUT_WR)
		var greeting [2048]byte
		_, _ = socketRead(fd, greeting[:]) // left unread, it would turn the close into a reset
	}
	_ = unix.Close(fd)
}
