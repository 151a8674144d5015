package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sync/errgroup"

	"xmppd/internal/load/client"
)

const (
	soakRound = time.Minute // the views are checked after each
	stallTime = 3 * time.Second

	// What may remain after the soak: the rounding of tables, and pools of workers and of SQL connections.
	heapSlack       = 2 << 20 // and a tenth
	goroutineSlack  = 10
	descriptorSlack = 10
)

// soak plays random actions, and then checks that the server has given back what it took. The heap's mark is taken
// after everyone has logged in and out once, because the cache and the tables rightly keep what they grew to.
func (f *fleet) soak(ctx context.Context, r *Result) (err error) {
	soak := &Soak{Actions: map[string]int{}}
	if err := f.empty(ctx); err != nil {
		return err
	}
	soak.Before = r.fresh
	if soak.Before.HeapBytes, err = f.liveHeap(ctx); err != nil {
		return err
	}
	if err := f.logIn(ctx, new(Result)); err != nil {
		return err
	}
	for round, left := uint64(1), f.Duration; left > 0; round, left = round+1, left-soakRound {
		if err := f.churn(ctx, round, min(left, soakRound), soak.Actions); err != nil {
			return err
		}
		if err := f.converge(ctx); err != nil {
			return err
		}
		f.say("every view is right after round %d; %v to go", round, max(0, left-soakRound))
	}
	if err := f.empty(ctx); err != nil {
		return err
	}
	soak.Seconds, soak.Retries, r.Soak = f.Duration.Seconds(), int(f.retries.Load()), soak
	return poll(ctx, 2*f.Timeout, time.Second, func() (err error) { // idle workers and SQL connections take a while to go
		if soak.After, err = f.footprint(ctx); err != nil {
			return err
		}
		if was, is := soak.Before, soak.After; is.HeapBytes > was.HeapBytes+was.HeapBytes/10+heapSlack ||
			is.Goroutines > was.Goroutines+goroutineSlack || is.Descriptors > was.Descriptors+descriptorSlack {
			return fmt.Errorf("the server began with %v and ends with %v", was, is)
		}
		return nil
	})
}

// empty logs everyone out, and waits until the server agrees.
func (f *fleet) empty(ctx context.Context) error {
	if err := f.logOutAll(ctx); err != nil {
		return err
	}
	return poll(ctx, f.Timeout, 100*time.Millisecond, func() error {
		metrics, err := f.scrape(ctx)
		if err == nil && metrics[sessions] > 0 {
			return fmt.Errorf("%.0f sessions remain after everyone has logged out", metrics[sessions])
		}
		return err
	})
}

func (f *fleet) footprint(ctx context.Context) (p Footprint, err error) {
	if len(f.PIDs) != 1 {
		return p, errors.New("it needs one xmppd on this machine")
	}
	if _, err := f.rest(ctx); err != nil {
		return p, err
	}
	if p.HeapBytes, err = f.liveHeap(ctx); err != nil {
		return p, err
	}
	metrics, err := f.scrape(ctx)
	if err != nil {
		return p, err
	}
	p.Goroutines = int(metrics[goroutines])
	process, err := procfs.NewProc(f.PIDs[0])
	if err != nil {
		return p, err
	}
	p.Descriptors, err = process.FileDescriptorsLen()
	return p, err
}

// churn plays one round, with one restart of the database if it can, and adds what it did to counts.
func (f *fleet) churn(ctx context.Context, round uint64, length time.Duration, counts map[string]int) error {
	var mu sync.Mutex // guards counts and busy
	busy := map[int]bool{}
	group, ctx := errgroup.WithContext(ctx)
	if f.RestartDatabase != nil {
		counts["database restart"]++
		group.Go(func() error {
			if err := sleep(ctx, length/4); err != nil {
				return err
			}
			return f.RestartDatabase(ctx)
		})
	}
	group.Go(func() error {
		return paceJobs(ctx, int(f.ChangeRate*length.Seconds()), f.ChangeRate, 1000, func(ctx context.Context, k int) error {
			random := rand.New(rand.NewPCG(round, uint64(k)))
			i := f.First + random.IntN(f.Users)
			mu.Lock()
			taken := busy[i]
			busy[i] = true
			mu.Unlock()
			if taken {
				return nil
			}
			action, err := f.act(ctx, i, random.IntN(100))
			mu.Lock()
			defer mu.Unlock()
			delete(busy, i)
			counts[action]++
			return err
		})
	})
	return group.Wait()
}

// act has user i do what a roll from 0 to 99 says.
func (f *fleet) act(ctx context.Context, i, roll int) (action string, err error) {
	c := f.user(i).client.Load()
	switch {
	case c == nil:
		return "login", f.insist(ctx, i, nil)
	case roll < 5:
		f.logOut(i)
		return "logout", nil
	case roll < 10 && !c.Resumable():
		f.leave(i).Drop()
		return "drop", nil
	case roll < 15:
		f.leave(i) // the server ends the old stream when the new one binds its resource
		return "takeover", f.insist(ctx, i, nil)
	case roll < 40 && c.Resumable():
		c.Retire()
		c.Drop()
		return "resumption", f.insist(ctx, i, c)
	case roll == 99 && f.stallWatcher(c):
		// More than a narrow socket holds, and too far apart to be merged before it is full.
		err := pace(ctx, 40, 20, func(int) { c.SendPresence(8000) })
		c.SendPresence(client.PresenceBytes)
		return "slow reader", err
	case roll >= 80:
		c.KeepAlive()
		return "ping", nil
	}
	c.SendPresence(client.PresenceBytes)
	return "presence", nil
}

// stallWatcher stops one of c's contacts from reading for a while, if it has one with a narrow socket.
func (f *fleet) stallWatcher(c *client.Client) bool {
	for i := range c.Contacts() {
		// It catches up between stalls, or the server would rightly take it for dead.
		if watcher := f.user(i).client.Load(); watcher != nil && f.readsSlowly(i) && watcher.Stall(stallTime, 5*stallTime) {
			return true
		}
	}
	return false
}
