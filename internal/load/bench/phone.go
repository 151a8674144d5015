package bench

import (
	"context"
	"fmt"

	"xmppd/internal/load/client"
)

const (
	minLargeStanza = 1000 // room for its own markup
	maxLargeStanza = 1 << 20

	publishersInFlight = 16
)

// Publish gives each user the PEP nodes that the phone workload needs. It goes through the protocol, so that it suits
// any server.
func Publish(ctx context.Context, o Options) error {
	o.Phases, o.Phone, o.StreamManagement = nil, false, false
	return play(ctx, o, o.Users, func(ctx context.Context, f *fleet) error {
		f.clients.Kind = client.Publisher
		f.say("publishing the PEP items of %d users", f.Users)
		return paceJobs(ctx, f.Users, f.Rate, publishersInFlight, func(ctx context.Context, k int) error {
			defer f.logOut(f.First + k)
			return f.insist(ctx, f.First+k, nil)
		})
	})
}

// checkItems waits until each phone has the last items of every contact who is online, and counts all that have come.
// Servers differ on whether they send those of the others.
func (f *fleet) checkItems(ctx context.Context) (count int, err error) {
	for c := range f.online() {
		for i := range c.Contacts() {
			other := f.user(i).client.Load()
			if other == nil {
				continue
			}
			err := poll(ctx, f.Timeout, pollInterval, func() error {
				node := c.Lacks(i)
				if node == "" || f.OneWayItems && other.Lacks(c.Number()) == "" {
					return nil
				}
				return fmt.Errorf("%s never got the last item of %s from %s", f.names.User(c.Number()), node, f.names.User(i))
			})
			if err != nil {
				return 0, err
			}
		}
		count += c.Items()
	}
	return count, nil
}
