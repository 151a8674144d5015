package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/metrics"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/proc"
)

// The two-million workload: users come and go at this rate, and each pings once in this time.
const (
	turnoverRate = 550
	pingPeriod   = time.Minute
)

// burstUsers change presence at once, whatever the size of the run, to find the cost of a delivery.
const burstUsers = 15_000

// Scale is what an in-memory run measured. The driver shares the server's process, so its costs are in every figure.
type Scale struct {
	Result
	DriverBytesPerUser float64   `json:"driver_bytes_per_user"` // the part of Memory that is the driver's live heap
	Collecting         Window    `json:"collecting"`            // the workload, for as long as one forced collection takes
	Workload           Window    `json:"workload"`              // the stretch that follows
	Course             []Reading `json:"course"`                // at the start of Workload, and after each tenth of it
}

// Reading is the process's memory at one moment of the workload.
type Reading struct {
	Seconds     float64 `json:"seconds"`
	RSSBytes    int64   `json:"rss_bytes"`
	LiveBytes   uint64  `json:"live_bytes"`  // as of the last collection
	Collections uint64  `json:"collections"` // since the first reading
}

// Window is a stretch of the two-million workload.
type Window struct {
	Seconds        float64 `json:"seconds"`
	Logins         int     `json:"logins"`
	Cores          float64 `json:"cores"`
	Collections    int     `json:"collections"`
	GCSeconds      float64 `json:"gc_cpu_seconds"`
	AllocatedBytes float64 `json:"allocated_bytes"`
	LiveBytes      float64 `json:"live_bytes"` // as of the last collection
	GoalBytes      float64 `json:"goal_bytes"` // at which the next is due
	Delivery       Latency `json:"delivery"`
}

// CollectionSeconds is the CPU time of one collection.
func (s *Scale) CollectionSeconds() float64 {
	return s.Collecting.GCSeconds / float64(s.Collecting.Collections)
}

// CollectionPeriod is how many seconds the workload takes to fill the room between two collections.
func (s *Scale) CollectionPeriod() float64 {
	w := s.Workload
	return (w.GoalBytes - w.LiveBytes) / (w.AllocatedBytes / w.Seconds)
}

// RunScale drives a server in this process through o.Pipe. Of the accounts, o.Users are online at any time. With
// o.StreamManagement, nine in ten are inactive until the workload is over.
//
// A session that the server closes ends the run. A login that it refuses is tried again, and fails the run at its end.
func RunScale(ctx context.Context, o Options, accounts int) (*Scale, error) {
	if accounts <= o.Users {
		return nil, errors.New("the workload needs more accounts than users")
	}
	o.PIDs = []int{os.Getpid()}
	s := &Scale{Result: Result{Users: o.Users}}
	return s, play(ctx, o, accounts, func(ctx context.Context, f *fleet) error {
		go f.keepPinging(ctx)
		f.dozing.Store(o.StreamManagement)
		w := workload{fleet: f}
		for _, phase := range []struct {
			name string
			run  func() error
		}{
			{"login", func() error { return f.logIn(ctx, &s.Result) }},
			{"memory", func() error { s.DriverBytesPerUser = f.ownBytes(); return f.memory(ctx, &s.Result) }},
			{"collection", func() error {
				return w.during(ctx, &s.Collecting, func(context.Context) error { runtime.GC(); return nil })
			}},
			{"workload", func() error {
				return w.during(ctx, &s.Workload, func(ctx context.Context) error { return w.watch(ctx, s) })
			}},
			{"waking", func() error { return f.wake(ctx, &s.Result) }},
			{"storm", func() error { return f.bursts(ctx, &s.Result) }},
		} {
			if err := f.profiled(ctx, phase.name, phase.run); err != nil {
				return fmt.Errorf("%s: %w", phase.name, err)
			}
		}
		if s.LoginRetries = int(f.retries.Load()); s.LoginRetries > 0 {
			return fmt.Errorf("%d logins were refused; the first was that of %w", s.LoginRetries, *f.refusal.Load())
		}
		return nil
	})
}

// keepPinging has each user who is online ping once in each period, until the run ends.
func (f *fleet) keepPinging(ctx context.Context) {
	_ = pace(ctx, math.MaxInt, float64(len(f.users))/pingPeriod.Seconds(), func(k int) {
		if c := f.users[k%len(f.users)].client.Load(); c != nil {
			c.KeepAlive()
		}
	})
}

// ownBytes is what the driver holds for each user.
func (f *fleet) ownBytes() float64 {
	bytes := len(f.users) * int(unsafe.Sizeof(user{}))
	for c := range f.online() {
		bytes += c.Size()
	}
	return float64(bytes) / float64(f.Users)
}

// bursts keeps the median of three, since a collection may fall in one.
func (f *fleet) bursts(ctx context.Context, r *Result) error {
	err := f.converge(ctx)
	costs := make([]*Cost, 3)
	for i := 0; i < len(costs) && err == nil; i++ {
		costs[i], err = f.change(ctx, burstUsers, unpaced)
	}
	if err == nil {
		slices.SortFunc(costs, func(a, b *Cost) int { return cmp.Compare(a.CPUMicros, b.CPUMicros) })
		r.Storm = costs[1]
	}
	return err
}

// workload moves the window of online users round the ring of accounts.
type workload struct {
	*fleet
	turns int // so far
}

// during plays the workload until wait returns.
func (w *workload) during(ctx context.Context, result *Window, wait func(context.Context) error) error {
	deliveries := new(histogram)
	w.deliveries.Store(deliveries)
	before, err := w.sample()
	if err != nil {
		return err
	}
	playing, stop := context.WithCancel(ctx)
	defer stop()
	waited := make(chan error, 1)
	go func() {
		defer stop()
		waited <- wait(ctx)
	}()
	account := func(k int) int { return w.First + k%len(w.users) }
	first := w.turns
	var group errgroup.Group
	group.SetLimit(loginsInFlight)
	_ = pace(playing, math.MaxInt, turnoverRate, func(int) { // it ends only when it is stopped
		leaving, coming := account(w.turns), account(w.turns+w.Users)
		if w.user(leaving).client.Load() == nil {
			return // the window has come round to a login that is not over, and the rate falls short
		}
		w.turns++
		w.logOut(leaving)
		group.Go(func() error {
			err := w.insist(ctx, coming, nil)
			if err != nil {
				w.fail(err) // now, and not when the time is up
			}
			return err
		})
	})
	if err := cmp.Or(group.Wait(), <-waited, context.Cause(ctx)); err != nil {
		return err
	}
	after, err := w.sample()
	seconds := (after.at - before.at).Seconds()
	*result = Window{
		Seconds: seconds, Logins: w.turns - first, Cores: (after.cpu - before.cpu).Seconds() / seconds,
		Collections: int(after.collections - before.collections), GCSeconds: after.gcSeconds - before.gcSeconds,
		AllocatedBytes: float64(after.allocated - before.allocated), LiveBytes: float64(after.live), GoalBytes: float64(after.goal),
		Delivery: deliveries.latency(),
	}
	return err
}

// watch reads the memory for as long as the workload is to last. It forces no collection.
func (w *workload) watch(ctx context.Context, s *Scale) error {
	const steps = 10
	first, err := w.sample()
	for now := first; err == nil; now, err = w.sample() {
		r := Reading{(now.at - first.at).Seconds(), now.rss, now.live, now.collections - first.collections}
		w.say("after %.0f s: %.1f MB of RSS, %.1f MB of live heap", r.Seconds, float64(r.RSSBytes)/1e6, float64(r.LiveBytes)/1e6)
		if s.Course = append(s.Course, r); len(s.Course) > steps {
			break
		}
		if err := sleep(ctx, first.at+w.Duration*time.Duration(len(s.Course))/steps-w.Now()); err != nil {
			return err
		}
	}
	return err
}

type runtimeSample struct {
	rss                                int64
	at, cpu                            time.Duration
	collections, allocated, live, goal uint64
	gcSeconds                          float64
}

func (w *workload) sample() (runtimeSample, error) {
	values := []metrics.Sample{
		{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/goal:bytes"},
		{Name: "/cpu/classes/gc/total:cpu-seconds"},
	}
	metrics.Read(values)
	count := func(i int) uint64 { return values[i].Value.Uint64() }
	usage, err := proc.Read(w.PIDs...)
	return runtimeSample{usage.RSS, w.Now(), usage.CPU, count(0), count(1), count(2), count(3), values[4].Value.Float64()}, err
}
