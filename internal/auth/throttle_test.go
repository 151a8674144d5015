package auth

import (
	"fmt"
	"testing"
	"time"
)

const limitedLogin = "temporary-auth-failure"

func TestFailuresPerAddress(t *testing.T) {
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "secret")
		for i := range w.cfg.Limits.Get().FailedLoginsPerAddress {
			w.from = from(fmt.Sprintf("2001:db8::%x", i))
			w.want(login("ana", "secret"), ana) // costs nothing
			w.want(login(fmt.Sprint("user", i), "guess"), "not-authorized")
		}
		w.want(login("ana", "secret"), limitedLogin)
		w.wantSteps("")
		if n := w.cfg.Metrics.Limited.Values()["failed-logins-per-address"]; n != 1 {
			w.t.Errorf("counted %d", n)
		}
		w.from.Exempt = true
		w.want(login("ana", "secret"), ana)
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
			w.from = from("2001:db8:1::1")
			for range w.cfg.Limits.Get().FailedLoginsPerAccount {
				w.want(login(name, "guess"), "not-authorized")
			}
			w.want(login(name, "secret"), limitedLogin)
			w.from = from("2001:db8:1:2::1")
			w.want(login(name, "secret"), limitedLogin)
			w.from = from("198.51.100.1") // each further address has one guess
			w.want(login(name, "guess"), "not-authorized")
			w.from = from("::ffff:198.51.100.1")
			w.want(login(name, "secret"), limitedLogin)
		}
		w.from = from("192.0.2.1")
		w.want(login("ana", "secret"), ana)
		w.from, w.now = from("2001:db8:1::1"), w.now.Add(3*time.Second)
		w.want(login("ana", "secret"), ana)
	})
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

func TestThrottleIsBounded(t *testing.T) {
	table, now := newThrottle(time.Minute), time.Now()
	for key := range uint64(throttleKeys + 100) {
		table.take(key, 1, now)
	}
	if n := table.empty.Len(); n != throttleKeys || !table.full(throttleKeys, 1, now) {
		t.Errorf("it holds %d keys, or lost a recent one", n)
	}
}
