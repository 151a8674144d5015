package auth

import (
	"fmt"
	"net/netip"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/account"
)

const limitedLogin = "temporary-auth-failure"

func TestFailuresPerAddress(t *testing.T) {
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "secret")
		w.add("ben", "secret")
		for i := range w.cfg.Limits.Get().FailedLoginsPerAddress {
			w.from = from(fmt.Sprintf("2001:db8::%x", i))
			w.want(login("ben", "secret"), "ben@localhost") // costs nothing
			w.want(login(fmt.Sprint("user", i), "guess"), "not-authorized")
		}
		w.want(login("ana", "secret"), limitedLogin)
		w.wantSteps("")
		if n := w.cfg.Metrics.Limited.Values()["failed-logins-per-address"]; n != 1 {
			w.t.Errorf("counted %d", n)
		}
		w.want(login("ben", "secret"), "ben@localhost") // he has logged in from there
		w.from.Exempt = true
		w.want(login("nobody", "guess"), "not-authorized")
		w.from = from("2001:db8:0:1::1")
		w.want(login("ana", "secret"), ana)
		w.from, w.now = from("2001:db8::1"), w.now.Add(time.Second)
		w.want(login("ana", "secret"), ana)
	})
}

func TestStrangerCannotLockTheOwnerOut(t *testing.T) {
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "secret")
		for _, name := range []string{"nobody", "ana"} { // the limit does not tell them apart
			w.from, w.now = from("2001:db8:1::1"), w.now.Add(time.Minute)
			for range w.cfg.Limits.Get().FailedLoginsPerAccount {
				w.want(login(name, "guess"), "not-authorized")
			}
			w.want(login(name, "secret"), limitedLogin)
			w.from = from("2001:db8:1:2::1")
			w.want(login(name, "secret"), limitedLogin)
			w.from = from("198.51.100.1") // each further address has a few guesses
			for range suspectTries {
				w.want(login(name, "guess"), "not-authorized")
			}
			w.from = from("::ffff:198.51.100.1")
			w.want(login(name, "secret"), limitedLogin)
		}
		w.from = from("192.0.2.1")
		w.want(login("ana", "typo"), "not-authorized")
		w.want(login("ana", "secret"), ana)
		w.from, w.now = from("2001:db8:1::1"), w.now.Add(time.Minute)
		w.want(login("ana", "secret"), ana)
	})
}

// exhaust guesses until it is refused, and counts the guesses that were answered.
func exhaust(w *world, login func(name, password string) Result, name func(i int) string) (n int) {
	for ; login(name(n), "guess").Failure != limitedLogin; n++ {
		if n > 1000 {
			w.t.Fatal("guessing has no bound")
		}
	}
	return n
}

func always(name string) func(int) string { return func(int) string { return name } }

func anyone(i int) string { return fmt.Sprint("user", i) }

func TestOwnerGetsPastAGuesserNearby(t *testing.T) {
	for _, tc := range []struct{ agent, home, stranger, back string }{
		{"", "2001:db8:1:1::1", "2001:db8:1:2::1", "2001:db8:1:1::2"}, // the same carrier
		{"phone", "192.0.2.1", "192.0.2.1", "192.0.2.1"},              // the same NAT
		{"phone", "192.0.2.1", "198.51.100.1", "198.51.100.1"},        // a café that is new to her
	} {
		eachMechanism(t, func(w *world, login func(name, password string) Result) {
			w.add("ana", "secret")
			w.agent, w.from = tc.agent, from(tc.home)
			w.want(login("ana", "secret"), ana)

			w.agent, w.from = "stranger", from(tc.stranger)
			if n, most := exhaust(w, login, always("ana")), w.cfg.Limits.Get().FailedLoginsPerAccount+reserveTries; n > most {
				w.t.Errorf("%d guesses were answered", n)
			}
			exhaust(w, login, anyone)

			w.agent, w.from = tc.agent, from(tc.back)
			w.want(login("ana", "typo"), "not-authorized")
			w.want(login("ana", "secret"), ana)
			if n := exhaust(w, login, always("ana")); n != reserveTries-1 {
				w.t.Errorf("%d further guesses were answered at her own place", n)
			}
		})
	}
}

func TestEarlierOwnerOfANameHasNoReserve(t *testing.T) { // XEP-0077 §3.2
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "first")
		w.agent = "laptop"
		w.want(login("ana", "first"), ana)
		w.remove("ana")
		w.add("ana", "second")
		if n := exhaust(w, login, always("ana")); n != w.cfg.Limits.Get().FailedLoginsPerAccount {
			w.t.Errorf("%d guesses were answered", n)
		}
	})
}

func TestOldPasswordsLeaveRoomForNeighbours(t *testing.T) { // even on a node that remembers nobody
	w := newWorld(t)
	w.add("ana", "secret")
	for range 4 * 120 {
		w.now = w.now.Add(time.Second / 4)
		for phone := range 8 {
			w.plain(anyone(phone), "old")
		}
	}
	w.want(w.plain("ana", "typo"), "not-authorized")
	w.want(w.plain("ana", "secret"), ana)
}

func TestRoamingPhoneDoesNotPushOutTheDesk(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	desk := w.from
	w.want(w.plain("ana", "secret"), ana)
	for i := range 3 * familiarPlaces {
		w.agent, w.from = "phone", from(fmt.Sprint("198.51.100.", i))
		w.want(w.plain("ana", "secret"), ana)
	}
	w.agent, w.from = "", desk
	exhaust(w, w.plain, anyone)
	w.want(w.plain("ana", "secret"), ana)
}

func TestUnfinishedSCRAMCountsForTheAddressOnly(t *testing.T) {
	for _, leave := range []func(*Exchange){(*Exchange).Abandon, func(x *Exchange) { x.Step([]byte("nonsense")) }} {
		w := newWorld(t)
		begin := func(name, _ string) Result {
			x := w.begin("SCRAM-SHA-1")
			defer leave(x)
			return w.send(x, "n,,n="+name+",r=abc")
		}
		if n := exhaust(w, begin, anyone); n != w.cfg.Limits.Get().FailedLoginsPerAddress {
			t.Errorf("%d accounts were looked up", n)
		}
		w.from = from("198.51.100.1")
		exhaust(w, begin, always("ana"))
		w.from = from("198.51.100.2")
		if n := exhaust(w, w.plain, always("ana")); n != w.cfg.Limits.Get().FailedLoginsPerAccount {
			t.Errorf("the account had %d guesses left", n)
		}
	}
}

func TestGivingUpInTheServersQueueIsNoFailure(t *testing.T) {
	const plain, scram = "\x00ana\x00secret", "n,,n=ana,r=abc"
	for name, c := range map[string]struct {
		mechanism, message       string
		cached, lookedUp, counts bool
	}{
		"PLAIN before its look-up":        {mechanism: "PLAIN", message: plain},
		"SCRAM before its look-up":        {mechanism: "SCRAM-SHA-1", message: scram},
		"PLAIN that needs no look-up":     {mechanism: "PLAIN", message: plain, cached: true},
		"PLAIN after its look-up":         {mechanism: "PLAIN", message: plain, lookedUp: true, counts: true},
		"SCRAM after its look-up":         {mechanism: "SCRAM-SHA-1", message: scram, lookedUp: true, counts: true},
		"SCRAM challenged from the cache": {mechanism: "SCRAM-SHA-1", message: scram, cached: true, counts: true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.add("ana", "secret")
			for range w.cfg.Limits.Get().FailedLoginsPerAddress + 1 {
				clear(w.cache)
				if c.cached {
					_, err := w.Load(t.Context(), ana)
					check(t, err)
				}
				x := w.begin(c.mechanism)
				if r := x.Step([]byte(c.message)); c.lookedUp && r.Later != nil {
					r.Later(t.Context())
				}
				x.Abandon()
			}
			if counted := w.cfg.Metrics.Limited.Values()["failed-logins-per-address"] > 0; counted != c.counts {
				t.Errorf("the address met its limit: %v", counted)
			}
		})
	}
}

func TestParallelGuessesAreLimitedToo(t *testing.T) {
	for name, prepare := range map[string]func(*world) func() Result{
		"SCRAM": func(w *world) func() Result {
			return w.converse("SCRAM-SHA-1", w.client(sha1Keys, "ana", "guess", "").NewConversation())
		},
		"PLAIN": func(w *world) func() Result {
			r := w.begin("PLAIN").Step([]byte("\x00ana\x00guess"))
			return func() Result { return w.finish(r) }
		},
	} {
		w := newWorld(t)
		w.add("ana", "secret")
		var waiting []func() Result
		for range 50 {
			waiting = append(waiting, prepare(w))
		}
		answered := 0
		for _, finish := range waiting {
			if finish().Failure == "not-authorized" {
				answered++
			}
		}
		if answered != w.cfg.Limits.Get().FailedLoginsPerAccount {
			t.Errorf("%s: %d guesses were answered", name, answered)
		}
	}
}

func TestAbandonedGuessesAtTheVerifierCount(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	w.want(w.plain("ana", "secret"), ana)
	w.from = from("198.51.100.1")
	for range w.cfg.Limits.Get().FailedLoginsPerAccount {
		w.begin("PLAIN").Step([]byte("\x00ana\x00guess"))
	}
	w.want(w.plain("ana", "secret"), limitedLogin)
}

func TestRegistrationsPerAddress(t *testing.T) {
	w := newWorld(t)
	allowed := func(c Channel) (n int) {
		for range 30 {
			if w.AllowRegistration(c) {
				n++
			}
		}
		return n
	}
	first, other, exempt := allowed(w.from), allowed(from("192.0.2.2")), allowed(Channel{Addr: w.from.Addr, Exempt: true})
	w.now = w.now.Add(30 * time.Minute)
	if later := allowed(w.from); first != 10 || other != 10 || exempt != 30 || later != 5 {
		t.Errorf("allowed %d, %d, %d and %d", first, other, exempt, later)
	}
}

func TestWrongSecretsCountAgainstTheirAddress(t *testing.T) {
	w := newWorld(t)
	limit := w.cfg.Limits.Get().FailedLoginsPerAddress
	for i := range limit {
		if !w.Admit(w.from, true) || w.Admit(w.from, false) {
			t.Fatalf("after %d wrong secrets, the right one was refused or a wrong one taken", i)
		}
	}
	if w.Admit(w.from, true) || !w.Admit(from("192.0.2.2"), true) || !w.Admit(Channel{Addr: w.from.Addr, Exempt: true}, true) {
		t.Error("the limit must hold for that address alone")
	}
	if w.now = w.now.Add(time.Minute); !w.Admit(w.from, true) {
		t.Error("the limit outlasts its minute")
	}
}

func TestThrottleIsBounded(t *testing.T) {
	table, now := newThrottle(time.Minute), time.Now()
	for key := range uint64(throttleKeys + 100) {
		table.take(key, 1, now)
	}
	held := 0
	for i := range table.shards {
		held += table.shards[i].empty.Len()
	}
	if held != throttleKeys || !table.full(throttleKeys, 1, now) {
		t.Errorf("it holds %d keys, or lost a recent one", held)
	}
}

func TestLedgerIsBounded(t *testing.T) {
	const room = ledgerAccounts / ledgerShards
	var table ledger[haunts]
	for i := range uint64(room + 100) {
		table.update(i<<32, func(haunts) haunts { return haunts{owner: 1} })
	}
	if held := len(table[0].values); held != room || table.get((room+99)<<32).owner != 1 {
		t.Errorf("it holds %d accounts, or lost the last", held)
	}
}

// BenchmarkGuards is what a good login costs the guards, and what they keep of it.
func BenchmarkGuards(b *testing.B) {
	w := newWorld(b)
	var accounts atomic.Int64
	owner := new(account.Snapshot)
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := heap()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			n := accounts.Add(1)
			x := &Exchange{auth: w.Authenticator, jid: anyone(int(n)), guesses: true}
			x.request.Addr = netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
			x.limited()
			x.remember(owner)
		}
	})
	b.StopTimer()
	b.ReportMetric((heap()-before)/float64(b.N), "B/account")
	runtime.KeepAlive(w)
}
