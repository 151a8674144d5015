package bench

import (
	"context"
	"errors"
)

// wakeAhead bounds the users who have become active and still wait for what was held for them.
const wakeAhead = 1000

// arrive ends a login. While the fleet dozes, nine users in ten then go inactive, and the server may hold back their
// contacts' presence (XEP-0352).
func (c *client) arrive() {
	if c.fleet.dozing.Load() && c.number%10 != 0 {
		c.asleep = true
		c.indicate("inactive")
	}
	c.finish(nil)
}

func (c *client) indicate(state string) { c.write("<" + state + " xmlns='urn:xmpp:csi:0'/>") }

func (f *fleet) indicate(state string) {
	for c := range f.online() {
		c.indicate(state)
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
			c.wake()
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

func (c *client) wake() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.asleep {
		c.asleep = false
		c.indicate("active")
	}
}
