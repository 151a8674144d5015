package store

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

// lingerAtMost is for a peer that never closes its end.
const lingerAtMost = 5 * time.Minute

// places bounds the threads that a pool has on the server, where database/sql bounds only its own connections.
// A server does not notice that the caller has left while a statement waits, for a lock or for a replica or a disk.
// So a connection keeps its place until the server has closed it too.
type places struct {
	taken chan struct{}
	era   func() context.Context
}

func (p places) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	select {
	case p.taken <- struct{}{}:
	case <-ctx.Done():
		return nil, fmt.Errorf("it is still busy with earlier calls: %w", ctx.Err())
	}
	era := p.era()
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		<-p.taken
		return nil, err
	}
	return &socket{TCPConn: conn.(*net.TCPConn), era: era, leave: func() { <-p.taken }}, nil
}

type socket struct {
	*net.TCPConn
	era     context.Context // when it ends the server may be gone, and is not waited for
	leave   func()
	reading sync.Mutex
	closing sync.Once
}

func (s *socket) Read(p []byte) (int, error) {
	if !s.reading.TryLock() { // linger has it
		return 0, net.ErrClosed
	}
	defer s.reading.Unlock()
	return s.TCPConn.Read(p)
}

// Close ends any Read or Write at once. A socket that fails here fails in linger too, and is closed there.
func (s *socket) Close() error {
	s.closing.Do(func() {
		_, _ = s.SetDeadline(time.Unix(1, 0)), s.CloseWrite()
		go s.linger()
	})
	return nil
}

func (s *socket) linger() {
	defer s.leave()
	defer s.TCPConn.Close()
	defer context.AfterFunc(s.era, func() { s.TCPConn.Close() })()
	s.reading.Lock()
	_ = s.SetReadDeadline(time.Now().Add(lingerAtMost))
	_, _ = io.Copy(io.Discard, s.TCPConn)
}
