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

	deafen(t, dead)
	ana.Await(gone, dead.JID)
	paused.Sync()
	ana.Never(gone, paused.JID)
}

func control(t *testing.T, c *xmpptest.Client, set func(fd int) error) {
	t.Helper()
	raw, err := c.Conn.(*net.TCPConn).SyscallConn()
	if err == nil {
		_ = raw.Control(func(fd uintptr) { err = set(int(fd)) })
	}
	if err != nil {
		t.Fatal(err)
	}
}

// deafen makes a client hear nothing more, as if in a tunnel.
func deafen(t *testing.T, c *xmpptest.Client) {
	t.Helper()
	control(t, c, func(fd int) error {
		dropAll := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &dropAll})
	})
}

func TestDeadPeerIsFoundWhileReadingIsPaused(t *testing.T) {
	srv := start(t, xmpptest.Mutual("ana", "ben", "cy"), xmpptest.Limits(func(l *limits.Limits) {
		l.ProbeAfter, l.ProbeTimeout, l.ByteRate, l.ByteBurst, l.InputBytes = time.Second, time.Second, 1, 10_000, 1000
	}))
	ana, alive, dead := srv.Online("ana"), srv.Online("ben"), srv.Online("cy")
	for _, c := range []*xmpptest.Client{alive, dead} {
		c.Send(`<enable ` + nsSM + `/>`) // so the probe wants an answer, which would be among what is not read
		c.Send(strings.Repeat(padded(`<message type='error' to='localhost' id='%s'/>`, 1000), 60))
	}
	deafen(t, dead)
	ana.Await(gone, dead.JID)
	alive.Await(`<r ` + nsSM + `/>`)
	ana.Never(gone, alive.JID)
}

func TestStanzaInFlightAtTheCheckIsNoSignOfDeath(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) {
		l.ProbeTimeout = time.Nanosecond // less than any round trip in the kernel's time
	}))
	ana, ben := srv.Online("ana"), srv.Online("ben")
	ben.Drain()
	control(t, ben, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
	srv.Advance(defaults.ProbeAfter + time.Second)
	if b, err := ben.Buffered().ReadByte(); b != ' ' {
		t.Fatalf("the probe is %q, %v", b, err)
	}
	deafen(t, ben) // stands in for a long round trip
	ana.Send(chat(ben.JID, "in flight"))
	for range 100 { // the kernel counts silence in jiffies
		ana.Sync()
	}
	srv.Advance(time.Second)
	ana.Sync()
	ana.Never(gone, ben.JID)
}

func TestClientThatIsStillTakingWhatWasAheadOfTheProbeStays(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	slow, ben := srv.Login("ana"), srv.Login("ben")
	slow.EnableResumption()
	slow.ShrinkBuffer()
	for range 15 {
		ben.Send(padded(chat(slow.JID, "%s"), 60_000))
	}
	ben.Sync()
	srv.Advance(defaults.ProbeAfter + time.Second)
	srv.Login("ben") // the loop has had its tick
	for range 5 {
		slow.Await(`<message/>`)
	}
	srv.Advance(defaults.ProbeTimeout + time.Second)
	srv.Login("ben")
	slow.Sync()
}
