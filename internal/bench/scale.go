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

// Scale is what an in-memory run measured. The driver shares the server's process, so its costs are in every figure.
type Scale struct {
	Result
	DriverBytesPerUser float64 `json:"driver_bytes_per_user"` // the part of Memory that is the driver's live heap
	Workload           Window  `json:"workload"`
	Collecting         Window  `json:"collecting"` // the same workload, for as long as one forced collection takes
}

// Window is a stretch of the two-million workload.
type Window struct {
	Seconds        float64 `json:"seconds"`
	Logins         int     `json:"logins"`
	Cores          float64 `json:"cores"`
	Collections    int     `json:"collections"`
	GCSeconds      float64 `json:"gc_cpu_seconds"`
	AllocatedBytes float64 `json:"allocated_bytes"`
	Delivery       Latency `json:"delivery"`
}

// RunScale drives a server in this process through o.Pipe. Of the accounts, o.Users are online at any time.
func RunScale(ctx context.Context, o Options, accounts int) (*Scale, error) {
	if accounts <= o.Users {
		return nil, errors.New("the workload needs more accounts than users")
	}
	o.PIDs = []int{os.Getpid()}
	s := &Scale{Result: Result{Users: o.Users}}
	return s, play(ctx, o, accounts, func(ctx context.Context, f *fleet) (err error) {
		for _, phase := range []func(context.Context, *Result) error{f.logIn, f.memory, f.steady} {
			if err := phase(ctx, &s.Result); err != nil {
				return err
			}
		}
		const callbacks = 2 * 16
		bytes := uintptr(accounts) * unsafe.Sizeof(user{})
		for c := range f.online() {
			bytes += unsafe.Sizeof(*c) + callbacks + uintptr(len(c.contacts))*unsafe.Sizeof(contact{})
		}
		s.DriverBytesPerUser = float64(bytes) / float64(f.Users)

		f.say("workload")
		w := workload{fleet: f}
		if s.Workload, err = w.during(ctx, func() { _ = sleep(ctx, f.Duration) }); err != nil {
			return err
		}
		if s.Collecting, err = w.during(ctx, runtime.GC); err != nil {
			return err
		}
		return f.converge(ctx)
	})
}

// workload moves the window of online users round the ring of accounts.
type workload struct {
	*fleet
	turns, pings int // so far
}

// during plays the workload until wait returns.
func (w *workload) during(ctx context.Context, wait func()) (Window, error) {
	deliveries := new(histogram)
	w.deliveries.Store(deliveries)
	before, err := w.sample()
	if err != nil {
		return Window{}, err
	}
	playing, stop := context.WithCancel(ctx)
	defer stop()
	account := func(k int) int { return w.First + k%len(w.users) }
	var group errgroup.Group
	group.SetLimit(2 + min(loginsInFlight, len(w.users)-w.Users))
	group.Go(func() error {
		_ = pace(playing, math.MaxInt, float64(w.Users)/pingPeriod.Seconds(), func(int) {
			if c := w.user(account(w.pings)).client.Load(); c != nil {
				c.ping()
			} else {
				w.pings += len(w.users) - w.Users // over those who are offline
			}
			w.pings++
		})
		return nil
	})
	first := w.turns
	group.Go(func() error {
		defer stop()
		wait()
		return nil
	})
	_ = pace(playing, math.MaxInt, turnoverRate, func(int) {
		leaving, coming := account(w.turns), account(w.turns+w.Users)
		w.turns++
		w.logOut(leaving)
		group.Go(func() error {
			if err := w.connect(ctx, coming, nil); err != nil {
				return fmt.Errorf("%s: %w", w.names.JID(coming), err)
			}
			return nil
		})
	})
	if err := cmp.Or(group.Wait(), context.Cause(ctx)); err != nil {
		return Window{}, err
	}
	after, err := w.sample()
	seconds := (after.at - before.at).Seconds()
	return Window{
		Seconds: seconds, Logins: w.turns - first, Cores: (after.cpu - before.cpu).Seconds() / seconds,
		Collections: int(after.collections - before.collections), GCSeconds: after.gcSeconds - before.gcSeconds,
		AllocatedBytes: float64(after.allocated - before.allocated), Delivery: deliveries.latency(),
	}, err
}

type runtimeSample struct {
	at, cpu                time.Duration
	collections, allocated uint64
	gcSeconds              float64
}

func (w *workload) sample() (runtimeSample, error) {
	values := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/gc/heap/allocs:bytes"}, {Name: "/cpu/classes/gc/total:cpu-seconds"}}
	metrics.Read(values)
	usage, err := proc.Read(w.PIDs...)
	return runtimeSample{w.now(), usage.CPU, values[0].Value.Uint64(), values[1].Value.Uint64(), values[2].Value.Float64()}, err
}
