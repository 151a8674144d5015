package transport

import (
	"testing"
)

func awaitUnread(t *testing.T, h *echo) {
	t.Helper()
	await(t, "input to be left unread", func() (unread bool) {
		h.do(func() { unread = h.conn.Unread() })
		return unread
	})
}

func TestPausedConnectionStillWritesAndLosesNothing(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	h.do(func() { h.conn.Pause(true) })
	write(t, c, "later")
	must(t, c.CloseWrite())
	awaitUnread(t, h)
	h.do(func() { h.say(large) }) // more than the socket takes at once
	expect(t, c, large)
	h.do(func() { h.conn.Pause(false) })
	expect(t, c, "later")
	h.wantClosed(t, reasonEOF)
}

func TestResetIsNoticedDuringAPause(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	h.do(func() { h.conn.Pause(true) })
	write(t, c, "never read")
	awaitUnread(t, h)
	must(t, c.SetLinger(0))
	must(t, c.Close())
	h.wantClosed(t, reasonReset)
}

func TestPausedPipeKeepsItsOrder(t *testing.T) {
	r, got := start(t), make(chan string, 2)
	p := r.Pipe(func(data []byte) { got <- string(data) }, func() {})
	h := receive(t, r.accepted)
	h.do(func() { h.conn.Pause(true) })
	p.Write([]byte("one"))
	p.Write([]byte("two"))
	awaitUnread(t, h)
	equal(t, "writes during the pause", len(got), 0)
	h.do(func() { h.conn.Pause(false) })
	equal(t, "after it", receive(t, got), "onetwo")
}
