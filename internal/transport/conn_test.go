package transport

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"
	"unsafe"

	"xmppd/internal/limits"
)

// large is more than the kernel's buffers take for a peer that does not read.
var large = strings.Repeat("0123456789abcdef", 1<<19)

func TestConnStaysSmall(t *testing.T) {
	if conn, pipe := unsafe.Sizeof(Conn{}), unsafe.Sizeof(Pipe{}); conn > 112 || pipe > 128 {
		t.Fatalf("a Conn has %d bytes and a Pipe %d, and there are millions of them", conn, pipe)
	}
}

func TestClosedSaysHowThePeerLeft(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	c, h := r.connect(addr)
	roundTrip(t, c, "hello")
	must(t, c.Close())
	h.wantClosed(t, reasonEOF)

	c, h = r.connect(addr)
	must(t, c.SetLinger(0))
	must(t, c.Close())
	h.wantClosed(t, reasonReset)
	equal(t, "closes counted, which is the handler's job", len(r.cfg.Metrics.Closes.Values()), 0)
}

func TestWriteAfterCloseReachesNobody(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	_, old := r.connect(addr)
	old.do(func() { old.conn.Abort("gone") })
	old.wantClosed(t, "gone")

	c, heir := r.connect(addr)
	old.do(func() {
		old.conn.fd = heir.conn.fd // as the kernel reuses descriptors
		old.say("secret")
		old.conn.write([]byte("secret"))
		old.conn.Probe()
		old.conn.Close("again")
		old.conn.Abort("again")
	})
	roundTrip(t, c, "mine")
}

func TestFailedWriteDoesNotCloseReentrantly(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	must(t, c.SetLinger(0))
	h.do(func() {
		defer h.enter()()
		_ = c.Close()
		for !h.conn.is(aborted) {
			h.conn.write([]byte("anyone there?"))
		}
	})
	h.wantClosed(t, reasonReset)
	equal(t, "panics", r.cfg.Metrics.Panics.Load(), 0)
}

func TestOutputWaitsInTheHandlerWhileThereIsABacklog(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	slow, h := r.connect(addr)
	must(t, slow.SetReadBuffer(256<<10)) // or the kernel's grows until it takes all
	h.do(func() {
		for i := 0; i < len(large); i += 1024 {
			h.say(large[i : i+1024])
		}
	})
	var backlog, flushes, used int
	await(t, "a backlog", func() bool {
		h.do(func() { backlog = h.conn.Backlog() })
		return backlog > 0
	})
	if backlog > flushSize {
		t.Fatalf("a backlog of %d bytes", backlog)
	}
	other, _ := r.connect(addr)
	roundTrip(t, other, "nobody else waits")
	expect(t, slow, large)

	h.do(func() { h.say(large) })
	h.do(func() { flushes = h.flushes; h.say("later") })
	h.do(func() { flushes -= h.flushes; backlog, used = h.conn.Backlog(), r.cfg.Budget.Used() })
	equal(t, "flushes behind a backlog", flushes, 0)
	if used < backlog || backlog == 0 {
		t.Fatalf("%d bytes charged for a backlog of %d", used, backlog)
	}
	expect(t, slow, large+"later")
	h.do(func() {})
	equal(t, "budget after draining", r.cfg.Budget.Used(), 0)
}

func TestCloseDeliversEverythingToAPeerThatKeepsSending(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	h.do(func() { h.say(large) })
	h.do(func() {
		h.say("the error")
		h.conn.Close("asked")
	})
	h.wantClosed(t, "asked")
	write(t, c, large) // neither kept nor answered with a reset
	expectEnd(t, c, large+"the error")
	must(t, c.Close())
	await(t, "the socket to close", func() bool { return r.Stats().Connections == 0 })
}

func TestLingeringHasADeadline(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	write(t, c, "quit")
	h.wantClosed(t, "asked")
	equal(t, "lingering", r.Stats().Connections, 1)
	r.clock.Advance(lingerTime)
	await(t, "the socket to close", func() bool { return r.Stats().Connections == 0 })
}

func TestUnfinishedInputPinsNothing(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	roundTrip(t, c, "<half")
	var holds bool
	h.do(func() { holds = h.conn.held != nil })
	equal(t, "holds a buffer", holds, false)
}

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	bystander, _ := r.connect(addr)
	causes := map[string]func(net.Conn, *echo){
		"Read":  func(c net.Conn, _ *echo) { write(t, c, "panic") },
		"Post":  func(_ net.Conn, h *echo) { h.conn.Post(func() { panic("posted") }) },
		"Flush": func(_ net.Conn, h *echo) { h.do(func() { h.conn.handler = failingFlush{h}; h.say("x") }) },
		"Timeout": func(_ net.Conn, h *echo) {
			close(h.timeouts)
			h.do(func() { h.conn.SetTimer(0) })
			r.clock.Advance(tick)
		},
	}
	for name, cause := range causes {
		c, h := r.connect(addr)
		cause(c, h)
		h.wantClosed(t, reasonPanic)
		expectEnd(t, c, "")
		roundTrip(t, bystander, "after a panic in "+name)
	}
	equal(t, "panics", r.cfg.Metrics.Panics.Load(), int64(len(causes)))
}

type failingFlush struct{ *echo }

func (failingFlush) Flush(out *Output) {
	out.Buf = append(out.Buf, "half an element"...)
	panic("flushing")
}

func TestPanicInAccept(t *testing.T) {
	r := start(t, func(cfg *Config, _ *limits.Limits) { cfg.Accept = func(*Conn) Handler { panic("accepting") } })
	expectEnd(t, r.dial(r.listen(TCP)), "")
	r.awaitCloses(reasonPanic, 1)
}

func TestStopAcceptingThenClose(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	c, h := r.connect(addr)
	r.StopAccepting()
	if _, err := r.Listen(addr, TCP); !errors.Is(err, net.ErrClosed) {
		t.Fatalf("Listen after StopAccepting: %v", err)
	}
	again, err := net.Listen("tcp", addr) // the port is free, with a connection still on it
	must(t, err)
	must(t, again.Close())
	roundTrip(t, c, "still served")

	h.do(func() { h.queue = append(h.queue, []byte("last words")) })
	r.Close()
	h.wantClosed(t, reasonShutdown)
	expectEnd(t, c, "last words")
	h.conn.Post(func() { t.Error("ran after Close") })
	h.conn.RequestFlush(true)
}

func TestIdleFollowsReadsAndTheClock(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	var idle time.Duration
	r.clock.Advance(time.Minute)
	h.do(func() { idle = h.conn.Idle() })
	equal(t, "idle", idle, time.Minute)
	roundTrip(t, c, "hello")
	h.do(func() { idle = h.conn.Idle() })
	equal(t, "idle after a read", idle, 0)
}

func TestPipe(t *testing.T) {
	r := start(t)
	output, input := io.Pipe()
	p := r.Pipe(func(data []byte) { _, _ = input.Write(data) }, func() { _ = input.Close() })
	text := []byte("hello")
	p.Write(text)
	clear(text)
	expect(t, output, "hello")
	p.Write([]byte("quit"))
	expectEnd(t, output, "bye")
	receive(t, r.accepted).wantClosed(t, "asked")

	closed := make(chan bool, 2)
	r.Pipe(func([]byte) {}, func() { closed <- true }).Close()
	receive(t, r.accepted).wantClosed(t, reasonEOF)
	equal(t, "closed calls", len(closed), 1)
}
