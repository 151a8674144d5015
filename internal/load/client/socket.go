package client

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
)

// socket is a connection over TCP, with any TLS and WebSocket on top.
type socket struct {
	raw       *net.TCPConn
	tls       *tls.Config // nil if there is to be none
	webSocket bool

	stalledUntil atomic.Int64 // Unix nanoseconds before which it does not read

	mu     sync.Mutex // orders writes. Only the reading goroutine replaces stream
	stream net.Conn
}

func (g *Group) dial(ctx context.Context, route Route) (*socket, error) {
	dialer := net.Dialer{KeepAlive: -1, Timeout: route.Timeout}
	if server, err := netip.ParseAddrPort(route.Addr); err == nil && server.Addr().Is4() && server.Addr().IsLoopback() && runtime.GOOS == "linux" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 2, byte(1+route.Source%200))} // one address has only about 28,000 ports
	}
	if route.Narrow {
		dialer.Control = func(_, _ string, raw syscall.RawConn) (err error) {
			return errors.Join(raw.Control(func(fd uintptr) {
				err = errors.Join(syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 32<<10),
					syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, 536))
			}), err)
		}
	}
	raw, err := dialer.DialContext(ctx, "tcp", route.Addr)
	if err != nil {
		return nil, err
	}
	s := &socket{raw: raw.(*net.TCPConn), stream: raw, tls: route.TLS, webSocket: g.WebSocket}
	if g.WebSocket {
		if err := s.upgrade(ctx, "ws://"+route.Addr+g.WebSocketPath); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

func (s *socket) startTLS() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stream, s.tls = tls.Client(s.raw, s.tls), nil // the next write shakes hands
}

func (s *socket) upgrade(ctx context.Context, url string) error {
	if s.tls != nil {
		s.startTLS()
	}
	dialer := ws.Dialer{Protocols: []string{"xmpp"}, NetDial: func(context.Context, string, string) (net.Conn, error) { return s.stream, nil }}
	_, early, _, err := dialer.Dial(ctx, url)
	if err == nil && early != nil {
		return errors.New("the server spoke before the stream was opened")
	}
	return err
}

// Write sends data, which on WebSocket must be one element. After a failure the reader finds the connection closed.
func (s *socket) Write(data []byte) {
	if s.webSocket {
		data = ws.MustCompileFrame(ws.MaskFrame(ws.NewTextFrame(data)))
	}
	s.write(data)
}

func (s *socket) write(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.stream.Write(data); err != nil {
		_ = s.raw.CloseRead() // what has arrived, such as a stream error, can still be read
	}
}

func (s *socket) ping() { s.write(ws.MustCompileFrame(ws.MaskFrame(ws.NewPingFrame(nil)))) }

// Close resets the connection, which frees its port at once.
func (s *socket) Close() {
	_ = s.raw.SetLinger(0) // fails only if it is closed already
	s.raw.Close()
}

// read hands over what arrives until the connection ends. On WebSocket that is one whole message at a time.
func (s *socket) read(receive func([]byte)) error {
	if s.webSocket {
		return s.readFrames(receive)
	}
	buffer := make([]byte, 8<<10)
	for {
		time.Sleep(time.Until(time.Unix(0, s.stalledUntil.Load())))
		n, err := s.stream.Read(buffer)
		if n > 0 {
			receive(buffer[:n])
		}
		if err != nil {
			return err
		}
	}
}

func (s *socket) readFrames(receive func([]byte)) error {
	frames := wsutil.Reader{Source: bufio.NewReader(s.stream), State: ws.StateClientSide, MaxFrameSize: maxStanzaBytes}
	for {
		time.Sleep(time.Until(time.Unix(0, s.stalledUntil.Load())))
		header, err := frames.NextFrame()
		if err != nil {
			return err
		}
		payload, err := io.ReadAll(io.LimitReader(&frames, maxStanzaBytes))
		switch {
		case err != nil:
			return err
		case header.OpCode == ws.OpClose:
			return io.EOF
		case header.OpCode == ws.OpPing:
			s.write(ws.MustCompileFrame(ws.MaskFrame(ws.NewPongFrame(payload))))
		case header.OpCode == ws.OpText:
			receive(payload)
		}
	}
}
