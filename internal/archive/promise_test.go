package archive

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/account"
)

// message is what its sender and its recipient know of one.
type message struct {
	*account.Ticket
	held                bool // by a session
	confirmed, accepted atomic.Bool
	verdicts            atomic.Int32
}

// crowd uses a log at random.
type crowd struct {
	*rand.Rand
	t        *testing.T
	log      *Log
	db       *database
	messages []*message
	flushing atomic.Int32
}

func TestPromisesHoldWhateverTheDatabaseDoes(t *testing.T) {
	for seed := range uint64(200) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := &crowd{Rand: rand.New(rand.NewPCG(seed, 0)), t: t}
				c.log, c.db = start(t, 8<<10<<(seed%4))
				for range 10 + seed {
					c.step([]string{"ana", "ben", "eve"}[c.IntN(3)])
				}
				finish(t, c.log, c.db)
				synctest.Wait()
				c.check()
			})
		})
	}
}

func (c *crowd) step(owner string) {
	switch n := c.IntN(20); {
	case n < 7:
		c.send(owner)
	case n < 12 && len(c.messages) > 0:
		c.release(c.messages[max(len(c.messages)-1-c.IntN(8), 0)])
	case n == 12:
		c.db.set(max(works, mood(c.IntN(int(moods)+2)-2)))
	case n == 13:
		c.flush(owner)
	case n == 14:
		c.read(owner)
	default:
		<-time.After(time.Millisecond << c.IntN(10))
	}
}

func (c *crowd) send(owner string) {
	m, mark, fate := new(message), postmark(c.log, "<message/>"), Live+Fate(c.IntN(4))
	mark.Archived = c.IntN(2) == 0
	c.log.Append(owner, mark, func(err error) {
		_, written, _ := c.db.find(owner, mark.ID)
		if m.verdicts.Add(1); err == nil && !written && !m.confirmed.Load() {
			c.t.Errorf("%d is safe too early", mark.ID)
		}
		m.accepted.Store(err == nil)
	}, func(t *account.Ticket) Fate {
		m.Ticket, m.held = t, fate < Behind
		if c.IntN(8) == 0 { // its session is quicker than its sender
			c.release(m)
		}
		return fate
	})
	c.messages = append(c.messages, m)
}

func (c *crowd) release(m *message) {
	if !m.held {
		return
	}
	if m.held = false; c.IntN(4) == 0 {
		c.log.Strand(m.Ticket)
	} else {
		m.confirmed.Store(true)
		c.log.Confirm(m.Ticket)
	}
}

func (c *crowd) flush(owner string) {
	earlier := c.messages
	c.flushing.Add(1)
	c.log.Flush(owner, func(whole bool) {
		c.flushing.Add(-1)
		for _, m := range earlier {
			if _, written, _ := c.db.find(owner, m.ID); whole && m.Owner == owner && m.accepted.Load() && !written && !m.confirmed.Load() {
				c.t.Errorf("%d is not flushed", m.ID)
			}
		}
	})
}

// read is a replay, whose session takes some of what it finds.
func (c *crowd) read(owner string) {
	w, found := c.log.Watch(owner), map[account.Key]bool{}
	defer w.Close()
	for after, more := account.Key(0), true; more; {
		entries, rest, err := w.Read(c.t.Context(), 0, after, 40)
		if more = rest; err != nil {
			return
		}
		for _, e := range entries {
			after, found[e.ID] = e.ID, !w.Confirmed(e.ID)
		}
	}
	for _, m := range c.messages {
		switch confirmed := m.confirmed.Load(); {
		case m.Owner != owner:
		case found[m.ID] && confirmed, !found[m.ID] && !confirmed && m.accepted.Load():
			c.t.Errorf("%d: found %v, confirmed %v", m.ID, found[m.ID], confirmed)
		case found[m.ID] && c.IntN(2) == 0:
			m.held = true
		}
	}
}

func (c *crowd) check() {
	if n := c.flushing.Load(); n != 0 {
		c.t.Errorf("%d flushes never end", n)
	}
	for _, m := range c.messages {
		switch e, _, announced := c.db.find(m.Owner, m.ID); {
		case m.verdicts.Load() != 1:
			c.t.Errorf("%d has %d verdicts", m.ID, m.verdicts.Load())
		case e.Waiting != (m.accepted.Load() && !m.confirmed.Load()):
			c.t.Errorf("%d: waiting %v, accepted %v, confirmed %v", m.ID, e.Waiting, m.accepted.Load(), m.confirmed.Load())
		case e.Waiting && !m.held && !announced:
			c.t.Errorf("%d waits, but no login would look for it", m.ID)
		}
	}
}
