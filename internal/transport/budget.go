package transport

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"xmppd/internal/limits"
)

const (
	// InputAllowance is held for any connection, so that those who exhaust the budget stop nobody's small stanzas or login.
	InputAllowance = 4 << 10
	// hurriedLogin is the time to log in while the node is short of room.
	hurriedLogin = 10 * time.Second
)

func (c *Conn) inputPool() *limits.Pool {
	if c.is(loggedIn) {
		return &c.loop.engine.cfg.Budget.Input
	}
	return &c.loop.engine.cfg.Budget.Guests
}

// HoldInput says how much input the handler keeps, and must be told 0 in the end. It reports false if there is no room
// for so much before login. After login, a connection waits for room instead.
func (c *Conn) HoldInput(n int) bool {
	if c.held == nil && n == 0 {
		return true
	}
	h := c.hold()
	ok := c.chargeInput(n - h.above)
	if ok {
		h.above = n
	}
	c.tidy()
	return ok
}

// chargeInput claims more of the budget, or gives some back.
func (c *Conn) chargeInput(more int) bool {
	h, l := c.held, c.loop
	was, is := h.input, h.input+more
	switch pool := c.inputPool(); {
	case more <= 0 || is <= InputAllowance || c.is(loggedIn):
		pool.Force(more)
	case !pool.Take(more):
		return false
	}
	if h.input = is; was <= InputAllowance && is > InputAllowance {
		h.since, l.holders[c] = l.engine.now(), struct{}{}
	} else if was > InputAllowance && is <= InputAllowance {
		delete(l.holders, c)
	}
	return true
}

// readLimit is how much may be read now. What is read may have to be kept, so it is less as the pool fills.
func (c *Conn) readLimit() int {
	switch pool := c.inputPool(); {
	case !pool.Over(limits.Half):
		return readSize
	case c.is(loggedIn) && c.held != nil && c.held.input > InputAllowance && pool.Over(limits.Full):
		return 0
	default:
		return InputAllowance
	}
}

// relieveInput closes the users who have long held the most input, once the pool is nearly full. Waiting cannot cure
// that, as each of them waits for room to finish a stanza.
func (l *loop) relieveInput() {
	e := l.engine
	pool := &e.cfg.Budget.Input
	if !pool.Over(limits.Critical) {
		l.largest.Store(0)
		return
	}
	now := e.now()
	holders := slices.DeleteFunc(slices.Collect(maps.Keys(l.holders)), func(c *Conn) bool {
		return !c.is(loggedIn) || c.phase != open || now-c.held.since < stalledAfter
	})
	slices.SortFunc(holders, func(a, b *Conn) int { return cmp.Compare(b.held.input, a.held.input) })
	var own, least int
	if len(holders) > 0 {
		own = holders[0].held.input
	}
	// Each loop sees only its own, so it goes by what the others said at their last tick, and has its say first.
	if l.largest.Swap(int64(own)) == 0 && len(e.loops) > 1 {
		return
	}
	for _, other := range e.loops {
		least = max(least, int(other.largest.Load())/2)
	}
	excess := (pool.Used() - pool.Mark(limits.Short)) / len(e.loops)
	for _, c := range holders {
		if excess <= 0 || c.held.input < least {
			break
		}
		excess -= c.held.input
		e.cfg.Metrics.Limited.Inc(limitBuffers)
		if holder, ok := c.handler.(Holder); ok {
			c.guard(holder.Evicted)
		}
		c.Close(limitBuffers)
	}
}

// LoginWait is how long a connection that has not logged in may go on before it asks again, or 0 if its time is up.
func (c *Conn) LoginWait() time.Duration {
	e := c.loop.engine
	age := e.now() - time.Duration(c.arrived)*tick
	if age >= hurriedLogin && e.crowded() {
		return 0
	}
	return max(0, min(e.cfg.Limits.Get().LoginTimeout-age, hurriedLogin))
}

// crowded reports whether those who take their time to log in could soon keep others out.
func (e *Engine) crowded() bool {
	budget, n := e.cfg.Budget, e.door.connections.Load()
	nearly := func(bound int64) bool { return bound > 0 && n > bound*9/10 }
	return budget.Handshakes.Over(limits.Half) || budget.Guests.Over(limits.Half) ||
		nearly(e.door.capacity.Load()) || nearly(int64(e.cfg.Limits.Get().Connections))
}
