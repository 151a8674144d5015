package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"xmppd/internal/proc"
)

var phaseNames = []string{"memory", "steady", "storm", "ping", "flood", "reconnect", "soak"}

var phases = map[string]func(*fleet, context.Context, *Result) error{
	"memory": (*fleet).memory, "steady": (*fleet).steady, "storm": (*fleet).storm, "ping": (*fleet).ping,
	"flood": (*fleet).flood, "reconnect": (*fleet).reconnect, "soak": (*fleet).soak,
}

// Run logs the users in and plays the phases. With an error it returns what it had measured until then.
func Run(ctx context.Context, o Options) (*Result, error) {
	result := &Result{Users: o.Users}
	o.StreamManagement = o.StreamManagement || o.Phone
	if err := o.checkFileLimit(); err != nil {
		return result, err
	}
	return result, play(ctx, o, o.Users, func(ctx context.Context, f *fleet) (err error) {
		if f.mixed {
			if result.fresh, err = f.footprint(ctx); err != nil {
				return fmt.Errorf("soak: %w", err)
			}
		}
		if err := f.profiled(ctx, "login", func() error { return f.logIn(ctx, result) }); err != nil {
			return fmt.Errorf("login: %w", err)
		}
		for _, phase := range o.Phases {
			if phase != "memory" {
				if err := f.wake(ctx, result); err != nil {
					return fmt.Errorf("login: %w", err)
				}
			}
			runtime.GC() // now, so that the driver's own collector does not delay what it times
			if err := f.profiled(ctx, phase, func() error { return phases[phase](f, ctx, result) }); err != nil {
				return fmt.Errorf("%s: %w", phase, err)
			}
		}
		if err := f.wake(ctx, result); err != nil {
			return fmt.Errorf("login: %w", err)
		}
		if !o.StreamManagement {
			return nil
		}
		return f.logOutAll(ctx) // or the sessions would wait to be resumed
	})
}

// play makes a fleet for this many accounts, hands it to script, and then drops all of its connections.
func play(ctx context.Context, o Options, accounts int, script func(context.Context, *fleet) error) error {
	names, err := o.check()
	if err != nil {
		return err
	}
	if len(o.PIDs) == 0 {
		o.PIDs = proc.Listening(ctx, o.Servers...)
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	f := &fleet{
		Options: o, names: names, users: make([]user, accounts),
		mixed: slices.Contains(o.Phases, "soak"), start: time.Now(), fail: fail, repeats: map[string]int{},
	}
	f.clients, f.tls = f.newClients(), f.tlsConfig()
	f.dozing.Store(o.Phone)
	f.deliveries.Store(new(histogram))
	if len(f.PIDs) == 0 {
		f.say("the server's process cannot be seen from here, so memory and CPU are not measured")
	}
	if err := f.deriveKeys(ctx); err != nil {
		return err
	}
	if o.Pipe == nil { // an in-memory server ends with the process
		defer f.dropAll()
	}
	if err = script(ctx, f); err != nil {
		f.sayCloses(context.WithoutCancel(ctx))
	}
	return err
}

func (o *Options) checkFileLimit() error {
	need := o.Users + 100
	if slices.Contains(o.Phases, "flood") {
		need += floodConnections
	}
	limit, err := proc.FileLimit()
	if err != nil || need <= limit {
		return err
	}
	return fmt.Errorf("this run needs %d open files and may have %d: see `xmppd sysctl check --role loadgen`, or run several with --first", need, limit)
}

// deriveKeys does ahead of time what would otherwise take cores from the server while it is being timed.
func (f *fleet) deriveKeys(ctx context.Context) error {
	count := f.Users
	if f.SharedPassword != "" {
		count = 1
	} else {
		f.say("deriving the keys of %d users", count)
	}
	return paceJobs(ctx, count, unpaced, runtime.GOMAXPROCS(0), func(_ context.Context, k int) error {
		return f.clients.DeriveKeys(f.First + k)
	})
}

// cost runs work, and returns how long it took and the CPU time that the server spent until it came to rest.
func (f *fleet) cost(ctx context.Context, work func() error) (elapsed, cpu time.Duration, err error) {
	before, err := proc.Read(f.PIDs...)
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	if err := work(); err != nil {
		return 0, 0, err
	}
	elapsed = time.Since(start)
	after, err := f.rest(ctx)
	return elapsed, after.CPU - before.CPU, err
}

// rest waits until the server uses under 5% of a core, but not for long, and returns its usage.
func (f *fleet) rest(ctx context.Context) (proc.Usage, error) {
	const window = 100 * time.Millisecond
	last, err := proc.Read(f.PIDs...)
	// In memory, the server has done its work by the time that its output is read.
	for tries := 30; f.Pipe == nil && err == nil && tries > 0; tries-- {
		if err := sleep(ctx, window); err != nil {
			return last, err
		}
		before := last
		if last, err = proc.Read(f.PIDs...); last.CPU-before.CPU < window/20 {
			break
		}
	}
	return last, err
}
