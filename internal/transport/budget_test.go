package transport

import (
	"crypto/tls"
	"testing"
	"time"

	"xmppd/internal/limits"
)

func withBudget(n int) func(*Config, *limits.Limits) {
	return func(_ *Config, l *limits.Limits) { l.BufferBytes = n }
}

func TestBacklogPastTheBudgetStopsNeitherItsOwnerNorAHandshake(t *testing.T) {
	r := start(t, withBudget(1<<20))
	slow, h := r.connect(r.listen(TCP))
	h.do(func() { h.say(large) })
	equal(t, "output is past its pool", r.cfg.Budget.Output.Over(limits.Full), true)
	roundTrip(t, tls.Client(r.dial(r.listen(DirectTLS)), r.clientTLS()), "hello")
	expect(t, slow, large)
}

func TestGuestsAndUsersHavePoolsOfTheirOwn(t *testing.T) {
	r := start(t, withBudget(1<<20))
	addr, budget := r.listen(TCP), r.cfg.Budget
	_, greedy := r.connect(addr)
	_, next := r.connect(addr)
	hold := func(h *echo, n int) (ok bool) {
		h.do(func() { ok = h.conn.HoldInput(n) })
		return ok
	}
	equal(t, "a guest, just over", hold(greedy, budget.Guests.Size()+1), false)
	equal(t, "a guest, just under", hold(greedy, budget.Guests.Size()), true)
	equal(t, "the next one's allowance", hold(next, InputAllowance), true)
	equal(t, "more than that", hold(next, InputAllowance+1), false)
	next.do(next.conn.LoggedIn)
	equal(t, "a user", hold(next, 100_000), true)
	equal(t, "what guests hold", budget.Guests.Used(), budget.Guests.Size())
	equal(t, "what users hold", budget.Input.Used(), 100_000)
}

func TestLargestHolderOfInputGivesWayAndTheOthersWait(t *testing.T) {
	for loops := 1; loops <= 2; loops++ {
		r := start(t, withBudget(1<<20), func(cfg *Config, _ *limits.Limits) { cfg.Loops = loops })
		addr := r.listen(TCP)
		_, hog := r.connect(addr)
		c, modest := r.connect(addr)
		for h, n := range map[*echo]int{hog: r.cfg.Budget.Input.Size(), modest: 2 * InputAllowance} {
			h.do(func() { h.conn.LoggedIn(); h.conn.HoldInput(n) })
		}
		write(t, c, "the rest")
		awaitUnread(t, modest)
		await(t, "the hog to be closed", func() bool {
			r.clock.Advance(tick)
			hog.do(func() {})
			modest.do(func() {})
			return len(hog.closed) > 0
		})
		hog.wantClosed(t, limitBuffers)
		r.clock.Advance(tick)
		expect(t, c, "the rest")
	}
}

func TestTimeToLogInIsShortWhileTheNodeIsCrowded(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.Connections = 10 })
	addr := r.listen(TCP)
	_, h := r.connect(addr)
	wait := func() (d time.Duration) {
		h.do(func() { d = h.conn.LoginWait() })
		return d
	}
	r.clock.Advance(time.Minute)
	equal(t, "with room", wait(), hurriedLogin)
	for range 9 {
		r.connect(addr)
	}
	equal(t, "without", wait(), 0)
}
