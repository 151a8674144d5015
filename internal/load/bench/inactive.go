package bench

import (
	"context"
	"errors"
)

// wakeAhead bounds the users who have become active and still wait for what was held for them.
const wakeAhead = 1000

// Dozes holds for nine users in ten while the fleet dozes. The server may hold back their contacts' presence (XEP-0352).
func (f *fleet) Dozes(i int) bool { return f.dozing.Load() && i%10 != 0 }

func (f *fleet) indicate(state string) {
	for c := range f.online() {
		c.Indicate(state)
	}
}

// wake makes a dozing fleet active for good, and checks that all that was due has come.
func (f *fleet) wake(ctx context.Context, r *Result) error {
	if !f.dozing.Swap(false) {
		return nil
	}
	var behind error
	for at := range f.users {
		if c := f.users[at].client.Load(); c != nil {
			c.Wake()
		}
		if at >= wakeAhead && behind == nil { // converge tells what is wrong, once nobody sleeps
			behind = poll(ctx, f.Timeout, pollInterval, func() error {
				if f.isMistaken(at - wakeAhead) {
					return errBehind
				}
				return nil
			})
		}
	}
	err := f.converge(ctx)
	if err == nil && f.Phone {
		r.LastItems, err = f.checkItems(ctx)
	}
	return err
}

var errBehind = errors.New("a view is not right yet")
