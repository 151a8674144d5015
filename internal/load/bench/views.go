package bench

import (
	"context"
	"fmt"
	"time"

	"xmppd/internal/load/client"
)

// NextPresence numbers a presence of user i, which all its contacts must now come to see.
func (f *fleet) NextPresence(i int) uint32 {
	u := f.user(i)
	sequence := u.sequence.Add(1)
	u.current.Store(sequence)
	return sequence
}

// Delivered adds to the latencies of the current phase.
func (f *fleet) Delivered(sent time.Duration) { f.deliveries.Load().add(f.Now() - sent) }

// watchers counts the online users to whom a presence of c is due.
func (f *fleet) watchers(c *client.Client) (n int) {
	for i := range c.Contacts() {
		if f.user(i).client.Load() != nil {
			n++
		}
	}
	return n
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

// isMistaken reports whether a user is online and sees any contact otherwise than it is.
func (f *fleet) isMistaken(at int) bool {
	if c := f.users[at].client.Load(); c != nil {
		for i, seen := range c.Contacts() {
			if seen != f.user(i).current.Load() {
				return true
			}
		}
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
		for i, seen := range c.Contacts() {
			current := f.user(i).current.Load()
			if seen == current {
				continue
			}
			if count++; count == 1 {
				example = fmt.Sprintf("%s sees %s as %s, not %s", f.names.User(c.Number()), f.names.User(i), describe(seen), describe(current))
			}
		}
	}
	if count == 0 {
		return nil
	}
	return fmt.Errorf("%d presences are missing or wrong; for one, %s", count, example)
}
