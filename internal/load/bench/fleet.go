package bench

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/load/population"
)

const pollInterval = 10 * time.Millisecond

// fleet is the users that one run plays.
type fleet struct {
	Options
	names population.Names
	tls   *tls.Config
	keys  keyring
	users []user
	mixed bool // the soak: only some users take up each option
	start time.Time
	fail  context.CancelCauseFunc // ends the run

	publishing   bool        // a login publishes PEP items instead of presence
	dozing       atomic.Bool // see arrive
	keyExchanges sync.Map    // the tls.CurveIDs that were negotiated, as keys

	repeats map[string]int // how often each phase has been profiled

	deliveries atomic.Pointer[histogram] // of the current phase
	open       atomic.Int64              // connections
	retries    atomic.Int64              // of logins
	refusal    atomic.Pointer[error]     // the first reason for one
}

type user struct {
	client   atomic.Pointer[client] // nil while offline
	sequence atomic.Uint32          // of the last presence sent
	current  atomic.Uint32          // what contacts must come to see: sequence, or 0 while offline
}

func (f *fleet) now() time.Duration     { return time.Since(f.start) }
func (f *fleet) plays(i int) bool       { return i >= f.First && i < f.First+len(f.users) }
func (f *fleet) user(i int) *user       { return &f.users[i-f.First] }
func (f *fleet) usesTLS(i int) bool     { return f.tls != nil && (!f.mixed || i%2 == 0) }
func (f *fleet) isManaged(i int) bool   { return f.StreamManagement && (!f.mixed || i/2%2 == 0) }
func (f *fleet) readsSlowly(i int) bool { return f.mixed && i%25 == 0 }

func (f *fleet) say(format string, args ...any) {
	if f.Progress != nil {
		f.Progress(fmt.Sprintf(format, args...))
	}
}

// online yields the clients of the users who are online.
func (f *fleet) online() iter.Seq[*client] {
	return func(yield func(*client) bool) {
		for at := range f.users {
			if c := f.users[at].client.Load(); c != nil && !yield(c) {
				return
			}
		}
	}
}

// watchers counts the online users to whom a presence of c is due.
func (f *fleet) watchers(c *client) (n int) {
	for at := range c.contacts {
		if f.user(int(c.contacts[at].number)).client.Load() != nil {
			n++
		}
	}
	return n
}

// mistakes yields each contact whom c sees otherwise than it is.
func (f *fleet) mistakes(c *client) iter.Seq[*contact] {
	return func(yield func(*contact) bool) {
		for at := 0; c != nil && at < len(c.contacts); at++ {
			if k := &c.contacts[at]; k.seen.Load() != f.user(int(k.number)).current.Load() && !yield(k) {
				return
			}
		}
	}
}

// converge waits until every user's view of every contact is right. Nobody may change meanwhile.
func (f *fleet) converge(ctx context.Context) error {
	deadline := time.Now().Add(f.Timeout)
	// It waits at each wrong view, and ends after one whole round without any.
	for at, right := 0, 0; right < len(f.users); at, right = (at+1)%len(f.users), right+1 {
		for f.isMistaken(at) {
			if right = 0; time.Now().After(deadline) {
				return f.checkViews()
			}
			if err := sleep(ctx, pollInterval); err != nil {
				return err
			}
		}
	}
	return context.Cause(ctx)
}

func (f *fleet) isMistaken(at int) bool {
	for range f.mistakes(f.users[at].client.Load()) {
		return true
	}
	return false
}

// checkViews fails if any view is wrong now.
func (f *fleet) checkViews() error {
	describe := func(sequence uint32) string {
		if sequence == 0 {
			return "unavailable"
		}
		return fmt.Sprint("presence ", sequence)
	}
	count, example := 0, ""
	for c := range f.online() {
		for k := range f.mistakes(c) {
			if count++; count == 1 {
				example = fmt.Sprintf("%s sees %s as %s, not %s", f.names.User(int(c.number)), f.names.User(int(k.number)),
					describe(k.seen.Load()), describe(f.user(int(k.number)).current.Load()))
			}
		}
	}
	if count == 0 {
		return nil
	}
	return fmt.Errorf("%d presences are missing or wrong; for one, %s", count, example)
}

// leave takes user i offline as far as the driver goes, and returns the client for the caller to end.
func (f *fleet) leave(i int) *client {
	c := f.user(i).client.Swap(nil)
	if c != nil {
		c.retire()
		f.user(i).current.Store(0)
	}
	return c
}

// logOut ends user i's stream. The server then closes the connection (RFC 6120 §4.4).
func (f *fleet) logOut(i int) {
	switch c := f.leave(i); {
	case c == nil:
	case f.WebSocket:
		c.write("<close xmlns='" + nsFraming + "'/>")
	default:
		c.write("</stream:stream>")
	}
}

// pace calls do(0) to do(n-1), rate times a second. If it falls behind it catches up.
func pace(ctx context.Context, n int, rate float64, do func(k int)) error {
	start := time.Now()
	for k := 0; k < n && ctx.Err() == nil; k++ {
		if wait := time.Duration(float64(k)/rate*float64(time.Second)) - time.Since(start); wait > 0 && sleep(ctx, wait) != nil {
			break
		}
		do(k)
	}
	return context.Cause(ctx)
}

// paceJobs is pace for jobs that block. At most limit run at once, so a slow server sets its own pace.
func paceJobs(ctx context.Context, n int, rate float64, limit int, job func(ctx context.Context, k int) error) error {
	group, running := errgroup.WithContext(ctx)
	queue := make(chan int)
	for range min(n, limit) {
		group.Go(func() error {
			for k := range queue {
				if err := job(running, k); err != nil {
					return err
				}
			}
			return nil
		})
	}
	_ = pace(running, n, rate, func(k int) { // the group has the cause
		select {
		case queue <- k:
		case <-running.Done():
		}
	})
	close(queue)
	err := group.Wait()
	return cmp.Or(context.Cause(ctx), err)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// poll waits until check succeeds, and otherwise returns its last error.
func poll(ctx context.Context, timeout, interval time.Duration, check func() error) error {
	for deadline := time.Now().Add(timeout); ; {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		if err := sleep(ctx, interval); err != nil {
			return err
		}
	}
}
