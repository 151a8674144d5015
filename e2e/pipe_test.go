package e2e

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// pipe is a client in memory that does not parse, for tests that need thousands of them or must split their input.
type pipe struct {
	write   func([]byte)
	close   func()
	changed chan struct{}

	mu     sync.Mutex
	output []byte
	closed bool
}

func openPipe(srv *xmpptest.Server) *pipe {
	p := &pipe{changed: make(chan struct{}, 1)}
	update := func(data []byte, closed bool) {
		p.mu.Lock()
		p.output, p.closed = append(p.output, data...), closed
		p.mu.Unlock()
		select {
		case p.changed <- struct{}{}:
		default:
		}
	}
	conn := srv.Pipe(func(data []byte) { update(data, false) }, func() { update(nil, true) })
	p.write, p.close = conn.Write, conn.Close
	return p
}

// await waits until the output holds marker or the connection ends. It takes all of the output.
func (p *pipe) await(t testing.TB, marker string) (output []byte, found bool) {
	t.Helper()
	timeout := time.After(xmpptest.Patience)
	for searched := 0; ; {
		p.mu.Lock()
		output, found = p.output, bytes.Contains(p.output[searched:], []byte(marker))
		done := found || p.closed
		if done {
			p.output = nil
		}
		p.mu.Unlock()
		if done {
			return output, found
		}
		searched = max(0, len(output)-len(marker))
		select {
		case <-p.changed:
		case <-timeout:
			t.Fatalf("neither %q nor the end came after %.2000q", marker, output)
		}
	}
}

// logIn is all that a client sends to log in and bind.
func logIn(user string) []string {
	return []string{
		xmpptest.Header("localhost"), xmpptest.Auth(user, xmpptest.Password), xmpptest.Header("localhost"),
		`<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>desk</resource></bind></iq>`,
	}
}
