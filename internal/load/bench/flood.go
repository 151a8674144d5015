package bench

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/load/client"
)

const (
	floodConnections = 4000 // at once
	floodPatience    = 2 * time.Second
	healthRate       = 100 // requests a second
)

// flood measures presence and health checks while strangers connect and log in.
func (f *fleet) flood(ctx context.Context, r *Result) error {
	if f.WebSocket {
		return errors.New("the flood works over TCP only")
	}
	flood := &Flood{Outcomes: map[string]int{}}
	var mu sync.Mutex
	var health histogram
	group, running := errgroup.WithContext(ctx)
	start := time.Now()
	group.Go(func() error {
		flooding, stop := context.WithTimeout(running, f.Duration)
		defer stop()
		_ = paceJobs(flooding, int(f.FloodRate*f.Duration.Seconds()), f.FloodRate, floodConnections, func(_ context.Context, k int) error {
			outcome := f.intrude(running, k)
			mu.Lock()
			defer mu.Unlock()
			flood.Outcomes[outcome]++
			flood.Connections++
			return nil
		}) // its only error is that the time is up
		return nil
	})
	if f.Admin != "" {
		group.Go(func() error {
			return paceJobs(running, int(healthRate*f.Duration.Seconds()), healthRate, healthRate, func(ctx context.Context, _ int) error {
				start := time.Now()
				_, err := get(ctx, f.Admin, "/healthz", "")
				health.add(time.Since(start))
				return err
			})
		})
	}
	group.Go(func() error {
		rate := min(f.ChangeRate, float64(f.Users)/f.Duration.Seconds()) // so that the changes last as long as the flood
		presence, err := f.change(running, int(rate*f.Duration.Seconds()), rate)
		if err == nil {
			flood.Presence = presence.Latency
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	flood.Seconds, flood.Health = min(time.Since(start), f.Duration).Seconds(), health.latency()
	r.Flood = flood
	return nil
}

// intrude makes the flood's kth connection, and says how it ended. Half open a stream and fall silent. The rest try
// PLAIN on the accounts that follow the fleet's: half of them with a wrong password.
func (f *fleet) intrude(ctx context.Context, k int) (outcome string) {
	i := f.First + f.Users + k/4%max(1, f.Users/2)
	who := client.Stranger{Silent: k%4 < 2, User: f.names.User(i), Password: f.names.Password(i), Patience: floodPatience}
	if k%4 == 3 {
		who.Password += "-wrong"
	}
	return f.clients.Intrude(ctx, f.route(k), who)
}
