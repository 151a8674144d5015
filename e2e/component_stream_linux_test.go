package e2e

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/xmpptest"
)

func TestDeadComponentIsFound(t *testing.T) { // RFC 6120 §4.6
	for name, die := range map[string]func(*testing.T, *xmpptest.Server){
		"with its host":        func(t *testing.T, srv *xmpptest.Server) { deafen(t, srv.Component("bot.localhost")) },
		"with its socket full": func(_ *testing.T, srv *xmpptest.Server) { stalledBot(srv, srv.Login("ana")) },
	} {
		t.Run(name, func(t *testing.T) {
			srv := startWithBot(t, xmpptest.FakeClock(), xmpptest.Users("ana"), xmpptest.Unthrottled(), shortBotQueue)
			die(t, srv)
			xmpptest.Eventually(t, "it is closed", func() bool {
				srv.Advance(defaults.ProbeTimeout)
				return srv.Metric(`xmppd_component_connections{domain="bot.localhost"}`) == 0
			})
			xmpptest.Eventually(t, "that is counted", func() bool { return srv.Metric(`xmppd_closes_total{reason="dead-peer"}`) > 0 })
		})
	}
}

func TestQuietComponentIsProbedAndStays(t *testing.T) { // RFC 6120 §4.6.1
	srv := startWithBot(t, xmpptest.FakeClock(), xmpptest.Users("ana"))
	bot := srv.Component("bot.localhost")
	srv.Advance(defaults.ProbeAfter / 2)
	bot.Sync()
	tick := func(d time.Duration) {
		srv.Advance(d)
		srv.Login("ana").Close()
	}
	tick(defaults.ProbeAfter/2 + time.Second) // which it has not been silent for
	tick(defaults.ProbeAfter/2 + time.Second)
	if b, err := bot.Buffered().ReadByte(); b != ' ' {
		t.Fatalf("the probe is %q, %v", b, err)
	}
	control(t, bot, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
	tick(defaults.ProbeTimeout + time.Second)
	bot.Sync()
}
