package e2e

import (
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// The kernel keeps real time, so these limits are short instead of the clock being fake.
func TestDeadPeerGoesUnavailableButAPausedReaderStays(t *testing.T) { // RFC 6120 §4.6
	srv := start(t, xmpptest.Mutual("ana", "ben", "cy"), xmpptest.Unthrottled(), xmpptest.Limits(func(l *limits.Limits) {
		l.ProbeAfter, l.ProbeTimeout = time.Second, time.Second
	}))
	ana, paused, dead := srv.Online("ana"), srv.Online("ben"), srv.Online("cy")
	for range 10 { // more than its socket holds
		ana.Send(chat(paused.JID, strings.Repeat("x", 100_000)))
	}
	ana.Sync()

	raw, err := dead.Conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	_ = raw.Control(func(fd uintptr) { // from now on this client hears nothing, as if in a tunnel
		dropAll := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &dropAll})
	})
	if err != nil {
		t.Fatal(err)
	}
	ana.Await(gone, dead.JID)
	paused.Sync()
	ana.Never(gone, paused.JID)
}
