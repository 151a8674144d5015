package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"xmppd/internal/load/client"
	"xmppd/internal/proc"
)

// loginsInFlight bounds how far the driver runs ahead of a server that cannot keep up with --rate.
const loginsInFlight = 200

func (f *fleet) logIn(ctx context.Context, r *Result) error {
	idle, err := f.rest(ctx)
	if err != nil {
		return err
	}
	var times histogram
	elapsed, cpu, err := f.cost(ctx, func() error {
		err := paceJobs(ctx, f.Users, f.Rate, loginsInFlight, func(ctx context.Context, k int) error {
			start := time.Now()
			connect := f.insist
			if k == 0 { // so that a wrong address fails at once
				connect = f.connect
			}
			if err := connect(ctx, f.First+k, nil); err != nil {
				return err
			}
			times.add(time.Since(start))
			if tenth := f.Users / 10; tenth >= 10_000 && (k+1)%tenth == 0 {
				f.say("%d online after %.0f s", k+1, f.Now().Seconds())
			}
			return nil
		})
		if err != nil {
			return err
		}
		if r.loggedIn = time.Now(); f.dozing.Load() {
			return nil // the views are checked when they wake
		}
		return f.converge(ctx)
	})
	if err != nil {
		return err
	}
	r.LoginRetries, r.KeyExchange = int(f.retries.Load()), f.negotiated()
	r.idleRSS, r.Login = idle.RSS, newCost(f.Users, elapsed, cpu, times.latency())
	for c := range f.online() {
		r.Views += f.watchers(c)
	}
	return nil
}

func (f *fleet) memory(ctx context.Context, r *Result) error {
	since := r.loggedIn
	if f.StreamManagement && !f.dozing.Load() {
		f.indicate("inactive")
		defer f.indicate("active")
		since = time.Now()
	}
	if err := sleep(ctx, f.Settle-time.Since(since)); err != nil {
		return err
	}
	usage, err := proc.Read(f.PIDs...)
	if err != nil || len(f.PIDs) == 0 {
		return err
	}
	r.Memory = &Memory{IdleBytes: r.idleRSS, LoadedBytes: usage.RSS, BytesPerUser: float64(usage.RSS-r.idleRSS) / float64(f.Users)}
	if f.LiveHeap {
		r.Memory.HeapBytes, err = f.liveHeap(ctx)
	}
	return err
}

func (f *fleet) steady(ctx context.Context, r *Result) (err error) {
	r.Steady, err = f.change(ctx, int(f.ChangeRate*f.Duration.Seconds()), f.ChangeRate)
	return err
}

func (f *fleet) storm(ctx context.Context, r *Result) (err error) {
	r.Storm, err = f.change(ctx, f.Users, unpaced)
	return err
}

// change has n users each send one presence. Nobody sends two, so the server may merge none and every one is due.
func (f *fleet) change(ctx context.Context, n int, rate float64) (*Cost, error) {
	senders := slices.Collect(f.online())
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(senders), func(a, b int) { senders[a], senders[b] = senders[b], senders[a] })
	senders = senders[:min(max(1, n), len(senders))]
	due := 0
	for _, c := range senders {
		due += f.watchers(c)
	}
	if due == 0 {
		return nil, errors.New("no presence would be delivered, because these users have no contacts among them: seed them with --contacts")
	}
	deliveries := new(histogram)
	f.deliveries.Store(deliveries)
	elapsed, cpu, err := f.cost(ctx, func() error {
		if err := pace(ctx, len(senders), rate, func(k int) { senders[k].SendPresence(client.PresenceBytes) }); err != nil {
			return err
		}
		return poll(ctx, f.Timeout, 2*time.Millisecond, func() error {
			if arrived := deliveries.count(); arrived != due {
				return fmt.Errorf("%d presences were due, but %d arrived within %v", due, arrived, f.Timeout)
			}
			return nil
		})
	})
	// The views are read off the clock, since in memory the driver's CPU counts as the server's.
	if err := errors.Join(err, f.checkViews()); err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return newCost(due, elapsed, cpu, deliveries.latency()), nil
}

func (f *fleet) ping(ctx context.Context, r *Result) error {
	clients := slices.Collect(f.online())
	elapsed, cpu, err := f.cost(ctx, func() error {
		return pace(ctx, len(clients), f.PingRate, func(k int) { clients[k].KeepAlive() })
	})
	if err == nil {
		r.Ping = newCost(len(clients), elapsed, cpu, Latency{})
	}
	return err
}

// reconnect drops every connection at once, and has all users log in again as fast as the server lets them.
func (f *fleet) reconnect(ctx context.Context, r *Result) error {
	before, err := f.scrape(ctx)
	if err != nil {
		return err
	}
	var times histogram
	retries := f.retries.Load()
	elapsed, cpu, err := f.cost(ctx, func() error {
		f.dropAll()
		err := paceJobs(ctx, f.Users, unpaced, f.Users, func(ctx context.Context, k int) error {
			start := time.Now()
			defer func() { times.add(time.Since(start)) }()
			return f.insist(ctx, f.First+k, nil)
		})
		if err != nil {
			return err
		}
		return f.converge(ctx)
	})
	if err != nil {
		return err
	}
	after, err := f.scrape(ctx)
	r.Reconnect = &Reconnect{
		Cost: *newCost(f.Users, elapsed, cpu, times.latency()), Retries: int(f.retries.Load() - retries),
		CacheHits: int(after[cacheHits] - before[cacheHits]), CacheMisses: int(after[cacheMisses] - before[cacheMisses]),
	}
	return err
}
