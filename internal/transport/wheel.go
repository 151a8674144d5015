package transport

import "time"

const (
	// tick is how late a timer may fire.
	tick = 250 * time.Millisecond
	// slots makes one revolution longer than the usual timers, so that each is looked at only when it is due.
	slots = 4096
)

// wheel holds a loop's timers in lists that run through the connections themselves, so a timer allocates nothing.
type wheel struct {
	slots   [slots]*Conn
	cursor  int64 // the first tick whose slot may hold a timer that is due
	expired *Conn // due, and waiting for the loop
}

// timer is a connection's place in the wheel.
type timer struct {
	next     *Conn
	from     **Conn // the pointer to this connection; nil if no timer is set
	deadline time.Duration
}

func (c *Conn) link(head **Conn) {
	c.unlink()
	c.timer.next, c.timer.from = *head, head
	if *head != nil {
		(*head).timer.from = &c.timer.next
	}
	*head = c
}

func (c *Conn) unlink() {
	t := &c.timer
	if t.from == nil {
		return
	}
	*t.from = t.next
	if t.next != nil {
		t.next.timer.from = t.from
	}
	t.next, t.from = nil, nil
}

func (w *wheel) set(c *Conn, deadline time.Duration) {
	c.timer.deadline = deadline
	c.link(&w.slots[max(int64(deadline/tick), w.cursor)%slots])
}

// advance moves what is due to expired. However far the clock has jumped, no slot is visited twice.
func (w *wheel) advance(now time.Duration) {
	last := int64(now / tick)
	// Latest first, which leaves the earliest at the head.
	for t := last; t >= max(w.cursor, last-slots+1); t-- {
		for c := w.slots[t%slots]; c != nil; {
			next := c.timer.next
			if c.timer.deadline <= now {
				c.link(&w.expired)
			}
			c = next
		}
	}
	w.cursor = max(w.cursor, last)
}

func (l *loop) requestTick() {
	if l.ticked.CompareAndSwap(false, true) {
		l.post(nil, func() {
			l.ticked.Store(false)
			l.wheel.advance(l.engine.now())
			l.relieveInput()
			for _, p := range l.atTick {
				l.post(p.conn, p.run)
			}
			l.atTick = nil
		})
	}
}

// SetTimer has Handler.Timeout called after d, in place of any earlier timer. Loop only.
func (c *Conn) SetTimer(d time.Duration) {
	if c.phase == open {
		c.setTimer(d)
	}
}

func (c *Conn) setTimer(d time.Duration) { c.loop.wheel.set(c, c.loop.engine.now()+d) }

func (c *Conn) expire() {
	c.unlink()
	switch {
	case c.phase == lingering:
		c.release()
	case c.phase != open:
	case c.handler != nil:
		c.guard(c.handler.Timeout)
	case c.LoginWait() > 0:
		c.setTimer(c.LoginWait())
	default:
		c.exceed(reasonTimeout)
	}
}
