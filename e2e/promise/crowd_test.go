package promise

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// pace is the time between two steps of the crowd. It sets the load, and no check depends on it.
const pace = 4 * time.Millisecond

// cast is the devices. An account's first is woken at the end of each round.
var cast = []kind{
	{account: "ana", name: "phone", managed: true, carbons: true},
	{account: "ana", name: "desk", managed: true, carbons: true},
	{account: "ana", name: "tablet", managed: true},
	{account: "ben", name: "phone", managed: true, carbons: true},
	{account: "ben", name: "script"},
	{account: "cat", name: "phone", managed: true},
	{account: "cat", name: "desk", managed: true},
	{account: "dan", name: "phone", managed: true, carbons: true},
	{account: "dan", name: "desk", managed: true, carbons: true},
}

func accounts() (names []string) {
	for _, k := range cast {
		names = append(names, k.account)
	}
	return slices.Compact(names)
}

// crowd is the devices and all that they have seen. One lock orders it all, which makes one story of it.
type crowd struct {
	mu sync.Mutex
	ledger
	addrs   []string
	archive bool
	devices []*device
	acts    *rand.Rand // only for act, so that timing does not change what a seed does
	routes  *rand.Rand
	acting  bool
	steps   int
}

func gather(t *testing.T, addrs []string, archive bool) *crowd {
	c := &crowd{
		ledger: ledger{t: t, messages: map[string]*message{}, owed: map[*message]bool{}, totals: map[string]int{}},
		addrs:  addrs, archive: archive,
		acts: rand.New(rand.NewPCG(*seed, 2)), routes: rand.New(rand.NewPCG(*seed, 3)),
	}
	for _, k := range cast {
		c.devices = append(c.devices, newDevice(c, k))
	}
	var living sync.WaitGroup
	living.Go(func() {
		for ticks := time.Tick(pace); t.Context().Err() == nil; <-ticks {
			c.locked(c.step)
		}
		c.locked(func() {
			for _, d := range c.devices {
				d.hangUp()
			}
		})
	})
	t.Cleanup(living.Wait)
	return c
}

func (c *crowd) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *crowd) step() {
	if c.steps++; c.acting {
		c.act()
	}
	for _, d := range c.devices {
		d.carryOn()
	}
}

func (c *crowd) act() {
	d, other, roll := c.devices[c.acts.IntN(len(c.devices))], c.devices[c.acts.IntN(len(c.devices))], c.acts.IntN(100)
	switch {
	case roll < 45:
		d.say(other.bare())
	case roll < 80:
		d.say(other.bare() + "/" + other.resource)
	case roll < 83:
		d.drop()
	case roll < 85:
		d.deafen()
	case roll < 87:
		d.roam()
	case roll < 89:
		d.crash()
	case roll < 90:
		d.crash()
		d.resource = fmt.Sprint(d.name, c.steps) // as a new tab does. Its old session is left to expire
	case roll < 92:
		d.logOut()
	case roll < 93:
		d.asleep = true
		d.logOut()
	case roll < 96: // its user turns to another device, or to none
		d.asleep = true
		d.drop()
		other.asleep = other.asleep && other.account != d.account
	default:
		d.asleep = false
	}
}

func (c *crowd) begin(round int, fault string) {
	c.locked(func() {
		c.acting, c.round = true, round
		c.note(nil, "round %d begins: %s", round, fault)
	})
}

func (c *crowd) announce(event string) { c.locked(func() { c.note(nil, "%s", event) }) }

func (c *crowd) noteKill(node string) {
	c.locked(func() {
		c.killing = true
		c.totals["kills"]++
		c.note(nil, "%s is killed", node)
	})
}

// await ends the test if anything has failed, or if there is still a complaint when its patience is over.
func (c *crowd) await(complain func() *complaint) {
	deadline := time.Now().Add(xmpptest.Patience)
	for ticks, over := time.Tick(pace), false; !over; <-ticks {
		c.locked(func() {
			open := complain()
			if open != nil && time.Now().After(deadline) {
				c.fail(*open)
			}
			over = open == nil || c.t.Failed()
		})
	}
	if c.t.Failed() {
		c.t.FailNow()
	}
}

func (c *crowd) awaitSteps(n int) {
	c.locked(func() { n += c.steps })
	c.await(func() *complaint {
		if c.steps < n {
			return &complaint{text: "the devices stand still"}
		}
		return nil
	})
}

// settle ends a round. With a device of each account online, all that was acknowledged must arrive.
func (c *crowd) settle() {
	c.locked(func() {
		c.acting = false
		for i, d := range c.devices {
			d.asleep = d.asleep && i > 0 && c.devices[i-1].account == d.account
			if d.deaf {
				d.drop()
			}
		}
	})
	c.await(c.unsettled)
	c.locked(func() {
		if c.killing {
			c.killing, c.kills = false, c.kills+1
		}
	})
}

func (c *crowd) unsettled() *complaint {
	var open *complaint
	for _, d := range c.devices {
		switch what := d.busy(); {
		case what == "":
		case open == nil:
			open = &complaint{device: d, text: fmt.Sprint(d, " ", what)}
		default:
			open.text += fmt.Sprint("; ", d, " ", what)
		}
	}
	return cmp.Or(open, c.missing())
}

// finish has each device log in once more, and compares what it then has with the whole archive.
func (c *crowd) finish() {
	c.locked(func() {
		for _, d := range c.devices {
			d.asleep = false
		}
	})
	c.settle()
	if c.archive {
		readers := map[string]*device{}
		c.locked(func() {
			for _, account := range accounts() {
				readers[account] = newDevice(c, kind{account: account, name: "new", managed: true, pageSize: 200})
				c.devices = append(c.devices, readers[account])
			}
		})
		c.settle()
		c.locked(func() {
			for _, d := range c.devices[:len(cast)] {
				d.crash()
			}
		})
		c.settle()
		c.locked(func() {
			for _, d := range c.devices {
				c.compare(d, readers[d.account])
			}
		})
	}
	c.locked(c.sumUp)
}
