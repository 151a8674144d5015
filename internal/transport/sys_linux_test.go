package transport

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/limits"
)

func TestAcceptedSocketsInheritTheirOptions(t *testing.T) {
	r := start(t)
	_, h := r.connect(r.listen(TCP))
	for option, want := range map[int]int{unix.TCP_NODELAY: 1, unix.TCP_USER_TIMEOUT: 30_000, unix.TCP_NOTSENT_LOWAT: notSentLimit} {
		got, err := unix.GetsockoptInt(int(h.conn.fd), unix.IPPROTO_TCP, option)
		must(t, err)
		equal(t, "option", got, want)
	}
}

func TestUnacknowledgedProbeFindsADeadPeer(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	quiet, alive := r.connect(addr)
	gone, dead := r.connect(addr)
	raw, err := gone.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { // from now on this client's socket hears nothing, as if in a tunnel
		dropAll := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
		must(t, unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &dropAll}))
	}))

	reloaded := limits.Default()
	reloaded.ProbeTimeout = 300 * time.Millisecond
	r.cfg.Limits.Set(reloaded)
	for _, h := range []*echo{alive, dead} {
		h.do(func() { h.conn.Probe(); h.say(" ") })
	}
	dead.wantClosed(t, reasonDeadPeer)
	expect(t, quiet, " ")
	roundTrip(t, quiet, "still here")
}
