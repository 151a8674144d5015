package auth

import (
	"context"
	"hash/maphash"
	"log/slog"
)

// Lines a minute for failed logins. No address can use up its site's, and no site the node's, which stay under what
// journald takes from a service before it drops all of its lines.
const (
	linesPerAddress = 20
	linesPerSite    = 200 // an IPv6 /48
	linesPerNode    = 3000
)

// report logs that this attempt has failed, once. packaging/fail2ban/xmppd.conf matches the line as far as its reason,
// and bans for wrongSecret alone. So nothing that a client chose comes before that.
func (x *Exchange) report(reason string) {
	log, ctx := x.auth.cfg.Log, context.Background()
	if x.reported || !log.Enabled(ctx, slog.LevelWarn) {
		return
	}
	if x.reported = true; !x.mayReport(reason == wrongSecret) {
		x.auth.cfg.Metrics.Limited.Inc("failed-login-lines")
		return
	}
	log.LogAttrs(ctx, slog.LevelWarn, "login failed", slog.String("address", x.request.Addr.Unmap().String()),
		slog.String("reason", reason), slog.String("mechanism", x.request.Mechanism), x.loggedAccount())
}

// loggedAccount is empty unless the name is that of an account. Any other may be a password in the wrong field.
func (x *Exchange) loggedAccount() slog.Attr {
	if !x.exists {
		return slog.Attr{}
	}
	return slog.String("account", x.jid)
}

// mayReport takes a line from each allowance, or from none. Guesses have their own, or a guesser would hide them
// behind failures that ban nobody.
func (x *Exchange) mayReport(guess bool) bool {
	type scope struct {
		network [16]byte
		lines   int
		guess   bool
	}
	addr, throttle, now := x.request.Addr, x.auth.lines, x.auth.cfg.Now()
	scopes := [...]scope{{network(addr, 128), linesPerAddress, guess}, {network(addr, 48), linesPerSite, guess}, {lines: linesPerNode, guess: guess}}
	for _, s := range scopes {
		if throttle.full(maphash.Comparable(keySeed, s), s.lines, now) {
			return false
		}
	}
	for _, s := range scopes {
		throttle.take(maphash.Comparable(keySeed, s), s.lines, now)
	}
	return true
}
