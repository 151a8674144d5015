package cluster

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/cluster/bus"
	"xmppd/internal/component"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xep/last"
	"xmppd/presence"
	"xmppd/session"
)

// rig is a node with a router and presence, but neither sockets nor a database.
type rig struct {
	*Node
	t testing.TB
}

// newRig returns a node that has not started, and a function that stops its workers.
func newRig(t testing.TB, url string) (r rig, stop func()) {
	live, set := limits.NewLive(limits.Default()), new(metrics.Set)
	budget := limits.NewBudget(live)
	dir := session.NewDirectory(live, budget, set)
	accounts, err := session.NewAccounts(dir, 1<<20, time.Now, func(context.Context, string) (*account.Record, error) {
		return nil, context.DeadlineExceeded
	})
	if err != nil {
		t.Fatal(err)
	}
	pool := work.New("all", 2, 1024, func() time.Duration { return time.Hour }, set)
	log := archive.New(archive.Config{Limits: live, Limited: &set.Limited, Now: time.Now})
	log.Wake = func(string) {}
	routes := router.New(router.Core{
		Domains: []string{"localhost"}, Directory: dir, Accounts: accounts, Limits: live, Budget: budget, Metrics: set, Now: time.Now,
		Archive: log,
		Pools:   router.Pools{Login: pool, SQL: pool, CPU: pool, Lists: pool, Wait: pool, Redelivery: pool, Replay: pool, LastItems: pool, Background: pool}, Log: slog.New(slog.DiscardHandler),
	})
	service := presence.Register(routes, nil)
	n := New(Config{
		URL: url, Prefix: "test", Router: routes, Presence: service, Components: component.New(routes, nil, func(f func(context.Context)) { go f(t.Context()) }),
		Seen: last.Register(routes.Handlers, routes.Events, last.Config{
			Presence: service, Directory: routes.Directory, Accounts: routes.Accounts, Metrics: routes.Metrics, Now: routes.Now,
		}), Store: noRoll{},
		Hold: func(session.Lease) {}, Leaving: func(*session.Session) {}, Event: func(*session.Stanza, bool, string) {}, Missed: func() {},
		Operate: func(_ context.Context, request []byte) []byte { return request },
	})
	routes.Cluster, service.Cluster, n.cfg.Components.Cluster = n, n, n
	return rig{n, t}, func() {
		pool.Close(context.Background())
		accounts.Close()
	}
}

// noRoll is a database in which no node signs.
type noRoll struct{}

func (noRoll) Sign(context.Context, account.Sign) error      { return nil }
func (noRoll) Signs(context.Context) ([]account.Sign, error) { return nil, nil }
func (noRoll) EndRun(context.Context, account.Run) error     { return nil }

func (noRoll) AnnounceWaiting(context.Context, func([]account.Change)) error { return nil }

// startRigs returns nodes that have all met.
func startRigs(t *testing.T, url string, count int) (rigs []rig) {
	for range count {
		r, stop := newRig(t, url)
		t.Cleanup(stop)
		if err := r.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { r.Close(t.Context()) })
		rigs = append(rigs, r)
	}
	for _, r := range rigs {
		r.await("the nodes have met", func() bool { return len(r.all()) == count-1 })
	}
	return rigs
}

// deafPeer is a node that takes no record.
func (r rig) deafPeer() *peer {
	p := &peer{Link: new(bus.Link), node: r.Node}
	p.Break()
	return p
}

func (r rig) await(what string, condition func() bool) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if !r.bus.Until(ctx, condition) {
		r.t.Fatalf("gave up waiting until %s", what)
	}
}

// settled returns once the other nodes have handled all that this one has sent.
func (r rig) settled() {
	r.t.Helper()
	for _, p := range r.all() {
		r.await("another node acknowledges", func() bool { return p.Waiting() == 0 })
	}
}

func snapshot(name string, contacts ...string) *account.Snapshot {
	record := &account.Record{JID: name + "@localhost", Version: account.Version{Created: 1, Revision: 1}}
	for _, contact := range contacts {
		record.Contacts = append(record.Contacts, account.Contact{JID: contact + "@localhost", State: account.Both | account.Listed})
	}
	return account.NewSnapshot(record)
}

// client is an available session, and its stream.
type client struct {
	*session.Session
	at rig
}

func (*client) Wake(bool)              {}
func (*client) End(stanza.StreamError) {}

func (c *client) Release(_ stanza.StreamError, done func()) {
	c.Detach()
	done()
}

func (r rig) online(name string, contacts ...string) *client {
	r.t.Helper()
	c := r.bind(snapshot(name, contacts...))
	c.say("here")
	return c
}

func (r rig) bind(owner *account.Snapshot) *client {
	r.t.Helper()
	c := &client{at: r}
	var err error
	if c.Session, err = r.cfg.Presence.Bind(stanza.Trusted(owner.JID()+"/desk"), owner, c); err != nil {
		r.t.Fatal(err)
	}
	return c
}

func (c *client) say(status string) {
	c.at.t.Helper()
	in := &router.Inbound{Session: c.Session}
	el, err := router.Parse([]byte("<presence><status>" + status + "</status></presence>"))
	if err == nil {
		err = in.Read(el)
	}
	if in.From = c.JID(); err == nil {
		_, err = c.at.cfg.Router.Route(in)
	}
	if err != nil {
		c.at.t.Fatal(err)
	}
}

// read takes all the output.
func (c *client) read() (xml string) {
	taken, _ := c.Take(c, make([]*session.Stanza, 0, 1024), 1<<30)
	for _, st := range taken {
		xml = string(st.AppendTo([]byte(xml), c.JID().String(), true))
	}
	return xml
}
