package auth

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	throttleKeys = 1 << 16
	suspectTime  = 10 * time.Minute
)

var keySeed = maphash.MakeSeed()

// A throttle is a leaky bucket for each of the keys that were charged last. Checking a key stores nothing, so good
// logins cost no memory. Keys are hashed, so long names cost no more than short ones.
type throttle struct {
	period time.Duration
	mu     sync.Mutex
	empty  *simplelru.LRU[uint64, time.Time] // when each bucket will have drained
}

func newThrottle(period time.Duration) *throttle {
	empty, _ := simplelru.NewLRU[uint64, time.Time](throttleKeys, nil) // fails only for a size below 1
	return &throttle{period: period, empty: empty}
}

// after is when the bucket would be empty after one more event, if perPeriod are allowed, and whether that one fits.
func (t *throttle) after(key uint64, perPeriod int, now time.Time) (time.Time, bool) {
	empty, _ := t.empty.Peek(key)
	if empty.Before(now) {
		empty = now
	}
	empty = empty.Add(t.period / time.Duration(max(perPeriod, 1)))
	return empty, empty.Sub(now) <= t.period
}

func (t *throttle) full(key uint64, perPeriod int, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, fits := t.after(key, perPeriod, now)
	return !fits
}

// take counts an event if it fits. A full bucket gets no fuller, so it always drains within one period.
func (t *throttle) take(key uint64, perPeriod int, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	empty, fits := t.after(key, perPeriod, now)
	if fits {
		t.empty.Add(key, empty)
	}
	return fits
}

// network is an IPv4 address whole, or the first bits of an IPv6 one.
func network(addr netip.Addr, bits int) [16]byte {
	if addr = addr.Unmap(); addr.Is6() {
		addr = netip.PrefixFrom(addr, bits).Masked().Addr()
	}
	return addr.As16()
}

func addressKey(addr netip.Addr) uint64 { return maphash.Comparable(keySeed, network(addr, 64)) }

func (x *Exchange) accountKey() uint64 { return maphash.String(keySeed, x.jid) }

// suspectKey takes a whole IPv6 site as one, or its 65,536 subnets would each have a guess.
func (x *Exchange) suspectKey() uint64 {
	return x.accountKey() ^ maphash.Comparable(keySeed, network(x.request.Addr, 48))
}

// limited is asked right before a secret is checked. An account that is past its limit is closed only to addresses
// that have lately failed on it, so that a stranger cannot lock its owner out.
func (x *Exchange) limited() (Result, bool) {
	a := x.auth
	lim, now := a.cfg.Limits.Get(), a.cfg.Now()
	switch {
	case x.charged:
		return Result{}, false
	case !x.request.Exempt && a.addressFailures.full(addressKey(x.request.Addr), lim.FailedLoginsPerAddress, now):
		a.cfg.Metrics.Limited.Inc("failed-logins-per-address")
	case x.guesses && a.accountFailures.full(x.accountKey(), lim.FailedLoginsPerAccount, now) &&
		a.suspects.full(x.suspectKey(), 1, now):
		a.cfg.Metrics.Limited.Inc("failed-logins-per-account")
	default:
		return Result{}, false
	}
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
	if !x.request.Exempt {
		a.addressFailures.take(addressKey(x.request.Addr), lim.FailedLoginsPerAddress, now)
	}
	if x.guesses && x.jid != "" {
		a.accountFailures.take(x.accountKey(), lim.FailedLoginsPerAccount, now)
		a.suspects.take(x.suspectKey(), 1, now)
	}
}

// AllowRegistration counts one sign-up from the channel's address, and reports whether it is within the limit.
func (a *Authenticator) AllowRegistration(c Channel) bool {
	if c.Exempt || a.registrations.take(addressKey(c.Addr), a.cfg.Limits.Get().RegistrationsPerAddress, a.cfg.Now()) {
		return true
	}
	a.cfg.Metrics.Limited.Inc("registrations-per-address")
	return false
}
