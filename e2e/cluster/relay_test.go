package cluster

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// relay is a link from a node to NATS. While it is cut it swallows all bytes, and neither end is told.
type relay struct {
	listener net.Listener
	isCut    atomic.Bool
	latency  atomic.Int64 // a time.Duration, each way

	mu    sync.Mutex
	conns []net.Conn
}

func newRelay(t *testing.T, to string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &relay{listener: listener}
	t.Cleanup(func() {
		listener.Close()
		r.heal()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", to)
			if err != nil {
				near.Close()
				continue
			}
			r.mu.Lock()
			r.conns = append(r.conns, near, far)
			r.mu.Unlock()
			go r.carry(near, far)
			go r.carry(far, near)
		}
	}()
	return r
}

func (r *relay) carry(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		time.Sleep(time.Duration(r.latency.Load()))
		if err == nil && !r.isCut.Load() {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

func (r *relay) url() string { return "nats://" + r.listener.Addr().String() }

func (r *relay) cut() { r.isCut.Store(true) }

// heal ends the connections that have lost bytes, as TCP would, and lets new ones through.
func (r *relay) heal() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		conn.Close()
	}
	r.conns = nil
	r.isCut.Store(false)
}
