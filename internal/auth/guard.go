package auth

import (
	"hash/maphash"
	"net/netip"
	"time"
)

// Failures are limited for each address and for each account. Others can use up both, so neither is the last word:
//
//   - Whoever keeps failing on one account is a suspect. An account's limit stops only suspects, and they may use only
//     half of their address's, which leaves the rest to the neighbours of a phone with an old password.
//   - Past either limit, an account still has a reserve at each place that it has logged in from.
const (
	suspectTries, suspectTime = 3, 30 * time.Minute
	reserveTries, reserveTime = 10, 10 * time.Minute
)

var keySeed = maphash.MakeSeed()

// network is an IPv4 address whole, or the first bits of an IPv6 one.
func network(addr netip.Addr, bits int) [16]byte {
	if addr = addr.Unmap(); addr.Is6() {
		addr = netip.PrefixFrom(addr, bits).Masked().Addr()
	}
	return addr.As16()
}

func addressKey(addr netip.Addr) uint64 { return maphash.Comparable(keySeed, network(addr, 64)) }

func (x *Exchange) accountKey() uint64 { return maphash.String(keySeed, x.jid) }

// suspectKey takes a whole IPv6 site as one, or its 65,536 subnets would each have their guesses.
func (x *Exchange) suspectKey() uint64 {
	return x.accountKey() ^ maphash.Comparable(keySeed, network(x.request.Addr, 48))
}

// passed names the limit that this attempt is past, if any.
func (x *Exchange) passed() (limit string) {
	a := x.auth
	lim, now, address := a.cfg.Limits.Get(), a.cfg.Now(), addressKey(x.request.Addr)
	suspect := a.suspects.full(x.suspectKey(), suspectTries, now)
	switch {
	case suspect && x.guesses && a.accountFailures.full(x.accountKey(), lim.FailedLoginsPerAccount, now):
		return "failed-logins-per-account"
	case x.request.Exempt:
	case a.addressFailures.full(address, lim.FailedLoginsPerAddress, now), suspect && a.addressFailures.halfFull(address, now):
		return "failed-logins-per-address"
	}
	return ""
}

// barredBy names the limit that this attempt is past with no reserve to draw on, if any.
func (x *Exchange) barredBy() (limit string) {
	if limit = x.passed(); limit != "" {
		if _, ok := x.reserve(); ok {
			return ""
		}
	}
	return limit
}

// limited is asked right before a secret is checked.
func (x *Exchange) limited() (Result, bool) {
	if x.charged {
		return Result{}, false
	}
	limit := x.barredBy()
	if limit == "" {
		return Result{}, false
	}
	x.auth.cfg.Metrics.Limited.Inc(limit)
	x.report(limit)
	return temporary("Too many failed logins. Try again later."), true
}

// charge counts this attempt as a failure, once. Unknown accounts are counted like real ones.
func (x *Exchange) charge() {
	if x.charged {
		return
	}
	x.charged = true
	a := x.auth
	lim, now := a.cfg.Limits.Get(), a.cfg.Now()
	if key, ok := x.reserve(); ok && x.passed() != "" {
		a.reserves.take(key, reserveTries, now)
		return
	}
	if !x.request.Exempt {
		a.addressFailures.take(addressKey(x.request.Addr), lim.FailedLoginsPerAddress, now)
	}
	if x.jid == "" {
		return
	}
	a.suspects.take(x.suspectKey(), suspectTries, now)
	if x.guesses {
		a.accountFailures.take(x.accountKey(), lim.FailedLoginsPerAccount, now)
	}
}

// Abandon ends an exchange that has had no verdict. It counts as a failure of its address, unless all it did was wait.
func (x *Exchange) Abandon() {
	if x.owes {
		x.guesses = false // it has learnt nothing of the password
		x.charge()
	}
}

// Admit holds a secret that is no account's to the limit of its address. It reports whether its sender may come in.
func (a *Authenticator) Admit(c Channel, right bool) bool {
	key, limit, now := addressKey(c.Addr), a.cfg.Limits.Get().FailedLoginsPerAddress, a.cfg.Now()
	switch {
	case c.Exempt:
	case a.addressFailures.full(key, limit, now):
		a.cfg.Metrics.Limited.Inc("failed-logins-per-address")
		return false
	case !right:
		a.addressFailures.take(key, limit, now)
	}
	return right
}

// AllowRegistration counts one sign-up from the channel's address, and reports whether it is within the limit.
func (a *Authenticator) AllowRegistration(c Channel) bool {
	if c.Exempt || a.registrations.take(addressKey(c.Addr), a.cfg.Limits.Get().RegistrationsPerAddress, a.cfg.Now()) {
		return true
	}
	a.cfg.Metrics.Limited.Inc("registrations-per-address")
	return false
}
