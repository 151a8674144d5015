package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"xmppd/internal/certs"
	"xmppd/internal/clock"
	"xmppd/internal/limits"
)

// patience only bounds a test that has already failed.
const patience = 30 * time.Second

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreCurrent())
}

// rig is an engine whose handlers echo, and obey a few words.
type rig struct {
	*Engine
	t        testing.TB
	clock    *clock.Fake
	accepted chan *echo
}

func start(t testing.TB, options ...func(*Config, *limits.Limits)) *rig {
	t.Helper()
	r := &rig{t: t, clock: clock.NewFake(), accepted: make(chan *echo, 4096)}
	bounds := limits.Default()
	cfg := Config{Loops: 1, Clock: r.clock, TLS: newTLSConfig(t), Refusal: []byte("go away"), Accept: func(c *Conn) Handler {
		h := &echo{conn: c, timeouts: make(chan struct{}, 16), closed: make(chan string, 1)}
		r.accepted <- h
		return h
	}}
	for _, option := range options {
		option(&cfg, &bounds)
	}
	cfg.Limits = limits.NewLive(bounds)
	var err error
	r.Engine, err = New(cfg)
	must(t, err)
	t.Cleanup(func() {
		r.Close()
		pending := 0
		for i := range r.door.pending {
			pending += len(r.door.pending[i].counts)
		}
		if used, s := r.cfg.Budget.Used(), r.Stats(); used != 0 || s.Connections+s.Handshakes+s.Mailbox+pending != 0 {
			t.Errorf("left after Close: %d bytes of budget, %+v, pending %v", used, s, pending)
		}
	})
	return r
}

func newTLSConfig(t testing.TB) *tls.Config {
	store, err := certs.Open(nil, nil, t.TempDir(), []string{"localhost"}, nil)
	must(t, err)
	return store.TLSConfig()
}

type echo struct {
	conn     *Conn
	queue    [][]byte
	flushes  int
	inCall   bool
	timeouts chan struct{}
	closed   chan string
}

// enter panics, which fails the test by its reason for closing, if calls overlap.
func (h *echo) enter() func() {
	if h.inCall {
		panic("re-entrant call")
	}
	h.inCall = true
	return func() { h.inCall = false }
}

func (h *echo) say(text string) {
	h.queue = append(h.queue, []byte(text))
	h.conn.RequestFlush(true)
}

func (h *echo) Read(data []byte) {
	defer h.enter()()
	switch text := string(data); {
	case text == " ":
	case text == "panic":
		panic("as asked")
	case text == "quit":
		h.say("bye")
		h.conn.Close("asked")
	case strings.HasPrefix(text, "starttls"):
		h.say("proceed")
		h.conn.StartTLS()
	default:
		h.say(text)
	}
}

func (h *echo) Flush(out *Output) {
	defer h.enter()()
	h.flushes++
	for ; len(h.queue) > 0 && !out.Full(); h.queue = h.queue[1:] {
		out.Buf = append(out.Buf, h.queue[0]...)
		out.EndElement()
	}
	if len(h.queue) > 0 {
		h.conn.RequestFlush(true)
	}
}

func (h *echo) Timeout()  { h.timeouts <- struct{}{} }
func (h *echo) TooLarge() { h.say("too large") }

func (h *echo) Closed(reason string) {
	defer h.enter()()
	h.conn.HoldInput(0)
	h.closed <- reason
	close(h.closed)
}

// do runs f on the handler's loop, and waits until the loop has also done what that led to.
func (h *echo) do(f func()) {
	l := h.conn.loop
	l.call(f)
	for behind := true; behind; {
		l.call(func() { behind = l.urgent.taken() || l.wheel.expired != nil })
	}
}

func (h *echo) wantClosed(t testing.TB, reason string) {
	t.Helper()
	equal(t, "reason for closing", receive(t, h.closed), reason)
}

func (r *rig) listen(kind Kind) string {
	addr, err := r.Listen("127.0.0.1:0", kind)
	must(r.t, err)
	return addr.String()
}

func (r *rig) dial(addr string) *net.TCPConn {
	r.t.Helper()
	c, err := net.Dial("tcp", addr)
	must(r.t, err)
	must(r.t, c.SetDeadline(time.Now().Add(patience)))
	r.t.Cleanup(func() { _ = c.Close() })
	return c.(*net.TCPConn)
}

// connect dials a TCP listener, and returns both ends.
func (r *rig) connect(addr string) (*net.TCPConn, *echo) {
	r.t.Helper()
	c := r.dial(addr)
	return c, receive(r.t, r.accepted)
}

// clientTLS trusts the server's present certificate.
func (r *rig) clientTLS() *tls.Config {
	cert, err := r.cfg.TLS.GetCertificate(&tls.ClientHelloInfo{})
	must(r.t, err)
	roots := x509.NewCertPool()
	roots.AddCert(cert.Leaf)
	return &tls.Config{RootCAs: roots, ServerName: "localhost"}
}

func (r *rig) limited(limit string) int64 { return r.cfg.Metrics.Limited.Values()[limit] }

func (r *rig) awaitCloses(reason string, n int64) {
	r.t.Helper()
	await(r.t, "closes for "+reason, func() bool { return r.cfg.Metrics.Closes.Values()[reason] == n })
}

// await is for state that announces no event.
func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); runtime.Gosched() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func receive[T comparable](t testing.TB, ch <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-ch:
	case <-time.After(patience):
		t.Fatal("gave up waiting for an event")
	}
	return v
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func write(t testing.TB, w io.Writer, text string) {
	t.Helper()
	_, err := io.WriteString(w, text)
	must(t, err)
}

func expect(t testing.TB, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, []byte(want)) {
		t.Fatalf("read %d bytes %.80q (%v), want %d bytes %.80q", n, got[:n], err, len(want), want)
	}
}

// expectEnd wants exactly this, and then a clean end.
func expectEnd(t testing.TB, r io.Reader, want string) {
	t.Helper()
	expect(t, r, want)
	if rest, err := io.ReadAll(r); err != nil || len(rest) > 0 {
		t.Fatalf("read %.80q (%v), want the end", rest, err)
	}
}

func roundTrip(t testing.TB, c io.ReadWriter, text string) {
	t.Helper()
	write(t, c, text)
	expect(t, c, text)
}
