package bench

import (
	"context"
	"crypto/tls"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/load/client"
	"xmppd/internal/load/population"
)

// fleet is the users that one run plays. It is the Driver of their clients.
type fleet struct {
	Options
	names   population.Names
	tls     *tls.Config
	clients *client.Group
	users   []user
	mixed   bool // the soak: only some users take up each option
	start   time.Time
	fail    context.CancelCauseFunc // ends the run

	dozing       atomic.Bool // see Dozes
	keyExchanges sync.Map    // the tls.CurveIDs that were negotiated, as keys

	repeats map[string]int // how often each phase has been profiled

	deliveries atomic.Pointer[histogram] // of the current phase
	retries    atomic.Int64              // of logins
	refusal    atomic.Pointer[error]     // the first reason for one
}

type user struct {
	client   atomic.Pointer[client.Client] // nil while offline
	sequence atomic.Uint32                 // of the last presence sent
	current  atomic.Uint32                 // what contacts must come to see: sequence, or 0 while offline
}

func (f *fleet) Now() time.Duration     { return time.Since(f.start) }
func (f *fleet) Plays(i int) bool       { return i >= f.First && i < f.First+len(f.users) }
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
func (f *fleet) online() iter.Seq[*client.Client] {
	return func(yield func(*client.Client) bool) {
		for at := range f.users {
			if c := f.users[at].client.Load(); c != nil && !yield(c) {
				return
			}
		}
	}
}

// leave takes user i offline as far as the driver goes, and returns the client for the caller to end.
func (f *fleet) leave(i int) *client.Client {
	c := f.user(i).client.Swap(nil)
	if c != nil {
		c.Retire()
		f.user(i).current.Store(0)
	}
	return c
}

func (f *fleet) logOut(i int) {
	if c := f.leave(i); c != nil {
		c.CloseStream()
	}
}

func (f *fleet) logOutAll(ctx context.Context) error {
	for at := range f.users {
		f.logOut(f.First + at)
	}
	return poll(ctx, f.Timeout, pollInterval, func() error {
		if open := f.clients.Open(); open > 0 {
			return fmt.Errorf("the server has not closed %d connections whose streams ended %v ago", open, f.Timeout)
		}
		return nil
	})
}

func (f *fleet) dropAll() {
	for at := range f.users {
		if c := f.leave(f.First + at); c != nil {
			c.Drop()
		}
	}
}
