package transport

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/limits"
)

func behindProxy(cfg *Config, _ *limits.Limits) {
	cfg.ProxyFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
}

func proxyLine(source string) string {
	if netip.MustParseAddr(source).Is4() {
		return fmt.Sprintf("PROXY TCP4 %s 192.0.2.200 50000 5222\r\n", source)
	}
	return fmt.Sprintf("PROXY TCP6 %s 2001:db8::200 50000 5222\r\n", source)
}

func TestConnectionsPastTheLimitAreShed(t *testing.T) {
	for name, r := range map[string]*rig{
		"setting":  start(t, func(_ *Config, l *limits.Limits) { l.Connections = 2 }),
		"capacity": start(t),
	} {
		if name == "capacity" {
			r.SetMaxConnections(2)
		}
		addr := r.listen(TCP)
		first, h := r.connect(addr)
		second, _ := r.connect(addr)
		expectEnd(t, r.dial(addr), "go away")
		expectEnd(t, r.dial(r.listen(WebSocket)), string(httpUnavailable))
		expectEnd(t, r.dial(r.listen(DirectTLS)), "")
		equal(t, name, r.limited(limitConnections), 3)
		r.awaitCloses(reasonShed, 3)
		roundTrip(t, second, "unharmed")

		must(t, first.Close())
		h.wantClosed(t, reasonEOF)
		roundTrip(t, r.dial(addr), "room again")
	}
}

func TestOverloadedServerSheds(t *testing.T) {
	var overloaded atomic.Bool
	r := start(t, func(cfg *Config, _ *limits.Limits) { cfg.Overloaded = overloaded.Load })
	addr := r.listen(TCP)
	c, _ := r.connect(addr)
	overloaded.Store(true)
	expectEnd(t, r.dial(addr), "go away")
	roundTrip(t, c, "unharmed")
}

func TestStalledLoopsShedInsteadOfQueueing(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	var last net.Conn
	func() {
		defer hold(r.loops[0])()
		for range arrivals {
			last = r.dial(addr)
		}
		expectEnd(t, r.dial(addr), "go away")
		expectEnd(t, r.dial(addr), "go away")
	}()
	equal(t, "count", r.limited(limitOverload), 2)
	roundTrip(t, last, "served after all")
	roundTrip(t, r.dial(addr), "open again")
}

func TestDescriptorLimitTurnsAwayOnlyNewcomers(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	resident, _ := r.connect(addr)
	var newcomers [3]int
	for i := range newcomers {
		var err error
		newcomers[i], err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
		must(t, err)
	}

	var before unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &before))
	lowered := before
	lowered.Cur = 256
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &lowered))
	defer func() { must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &before)) }()
	for fd := openSpare(); fd >= 0; fd = openSpare() {
		defer unix.Close(fd)
	}

	for _, fd := range newcomers {
		must(t, unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: int(netip.MustParseAddrPort(addr).Port())}))
		must(t, unix.SetNonblock(fd, true))
		newcomer := os.NewFile(uintptr(fd), "newcomer")
		defer newcomer.Close()
		must(t, newcomer.SetDeadline(time.Now().Add(patience)))
		expectEnd(t, newcomer, "go away")
		roundTrip(t, resident, "unharmed")
	}
	equal(t, "count", r.limited(limitDescriptors), int64(len(newcomers)))
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &before))
	roundTrip(t, r.dial(addr), "open again")
}

func TestPendingLimitIsPerAddressOrPrefix(t *testing.T) {
	r := start(t, behindProxy, func(_ *Config, l *limits.Limits) { l.PendingPerAddress = 2 })
	addr := r.listen(TCP)
	from := func(source string) net.Conn {
		c := r.dial(addr)
		write(t, c, proxyLine(source))
		return c
	}
	admitted := func(source string) *echo {
		roundTrip(t, from(source), "hello")
		h := receive(t, r.accepted)
		equal(t, "address", h.conn.Addr().String(), source)
		return h
	}
	for _, same := range [][3]string{
		{"192.0.2.1", "192.0.2.1", "192.0.2.1"},
		{"2001:db8::1", "2001:db8::2", "2001:db8::ffff:3"},
		{"127.0.0.1", "127.0.0.1", "127.0.0.1"}, // proxied, so not exempt
	} {
		first, second := admitted(same[0]), admitted(same[1])
		expectEnd(t, from(same[2]), "go away")
		first.do(first.conn.LoggedIn)
		admitted(same[2])
		second.do(func() { second.conn.Abort("gone") })
		second.wantClosed(t, "gone")
		admitted(same[2])
	}
	admitted("192.0.2.2")
	admitted("2001:db8:0:1::1")
	equal(t, "count", r.limited(limitPending), 3)
}

func TestPendingLimitAppliesToDirectClientsButNotLoopback(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.PendingPerAddress = 1 })
	addr := r.listen(TCP)
	for range 3 {
		roundTrip(t, r.dial(addr), "exempt")
	}
	remote := netip.MustParseAddr("192.0.2.1").As16()
	first := &Conn{addr: remote}
	equal(t, "first", r.admit(first), "")
	equal(t, "second", r.admit(&Conn{addr: remote}), limitPending)
	r.door.leave(first)
}

func TestProxyHeaderIsBelievedOnlyFromListedPeers(t *testing.T) {
	r := start(t, func(cfg *Config, _ *limits.Limits) {
		cfg.ProxyFrom = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	})
	c, h := r.connect(r.listen(TCP))
	roundTrip(t, c, proxyLine("192.0.2.1")) // it is just input
	equal(t, "address", h.conn.Addr().String(), "127.0.0.1")
}

func TestListedPeerMustSendAProxyHeaderInTime(t *testing.T) {
	r := start(t, behindProxy)
	addr := r.listen(TCP)
	slow := r.dial(addr)
	write(t, slow, "PROXY TCP4")
	await(t, "half a header to be charged", func() bool { return r.cfg.Budget.Used() > 0 })
	c := r.dial(addr)
	write(t, c, "<stream:stream>")
	expectEnd(t, c, "")
	r.awaitCloses(reasonProxy, 1)
	r.clock.Advance(limits.Default().LoginTimeout)
	expectEnd(t, slow, "")
	equal(t, "handlers", len(r.accepted), 0)
}

func TestTLSBehindAProxyHeaderSentByteByByte(t *testing.T) {
	r := start(t, behindProxy)
	raw := r.dial(r.listen(DirectTLS))
	write(t, trickle{raw}, proxyV2TCP4)
	roundTrip(t, tls.Client(raw, r.clientTLS()), "hello")
	equal(t, "address", receive(t, r.accepted).conn.Addr().String(), "192.0.2.1")
}
