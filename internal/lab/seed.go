package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/load/population"
	"xmppd/tsung"
)

func accountsFor(users int) int { return users + max(1, users/10) }

// people are the accounts of one domain.
type people struct {
	domain          string
	users, contacts int
}

// seedOnce calls seed unless an earlier run finished it.
func (r *rig) seedOnce(name string, seed func() error) error {
	done := filepath.Join(r.Dir, name+".seeded")
	if _, err := os.Stat(done); err == nil {
		return nil
	}
	say("seeding %s", name)
	start := time.Now()
	if err := seed(); err != nil {
		return fmt.Errorf("seeding %s: %w", name, err)
	}
	note := fmt.Sprintf("seeded %s in %.0f s", name, time.Since(start).Seconds())
	say("%s", note)
	return os.WriteFile(done, []byte(note+"\n"), 0o644)
}

type seedFunc func(context.Context, peers.Options, peers.Accounts) error

var names = population.Names{Domain: peers.Domain, SharedPassword: password}

func (r *rig) accounts() (_ peers.Accounts, err error) {
	accounts := peers.Accounts{Names: names, Count: accountsFor(r.Users)}
	accounts.Graph, err = population.NewGraph(accounts.Count, r.Contacts)
	return accounts, err
}

// database returns a server's seeded database. Phones have one of their own.
func (r *rig) database(ctx context.Context, server string, phones bool, seed seedFunc) (o peers.Options, err error) {
	accounts, err := r.accounts()
	if err != nil {
		return o, err
	}
	db, err := r.mariaDB(ctx)
	if err != nil {
		return o, err
	}
	o = peers.Options{Dir: filepath.Join(r.Dir, server), DB: db, Database: fmt.Sprintf("%s_%d_%d", server, accounts.Count, r.Contacts)}
	if o.Phones = phones; phones {
		o.Database += "_phones"
	}
	return o, r.seedOnce(o.Database, func() error { return seed(ctx, o, accounts) })
}

// publish gives xmppd's accounts their PEP nodes, through a server that is not the one measured.
func (r *rig) publish(ctx context.Context, database peers.Options) error {
	x, err := r.serve(ctx, database, "xmppd")
	if err != nil {
		return err
	}
	defer x.Close()
	o := r.options(x.Addr())
	o.Users, o.PIDs = accountsFor(r.Users), []int{x.PID()}
	return bench.Publish(ctx, o)
}

// seedXmppd makes the database anew, with the accounts.
func seedXmppd(ctx context.Context, o peers.Options, all ...people) error {
	if err := o.DB.Recreate(ctx, o.Database); err != nil {
		return err
	}
	for _, p := range all {
		done, shown := 0, time.Now()
		_, err := tsung.Seed(ctx, tsung.SeedOptions{
			DB: o.DB.URL(o.Database), Domain: p.domain, Users: p.users, Contacts: p.contacts, SharedPassword: password,
			Progress: func(users int) {
				if done += users; time.Since(shown) > 15*time.Second {
					shown = time.Now()
					say("  %d of %d", done, p.users)
				}
			},
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// seedCrowd is xmppd's seedFunc.
func (r *rig) seedCrowd(ctx context.Context, o peers.Options, accounts peers.Accounts) error {
	return seedXmppd(ctx, o, people{accounts.Domain, accounts.Count, r.Contacts})
}

// coldDatabase is that of one xmppd.
func (r *rig) coldDatabase(ctx context.Context, phones bool) (peers.Options, error) {
	o, err := r.database(ctx, "xmppd", phones, r.seedCrowd)
	if err == nil && phones {
		err = r.seedOnce(o.Database+"_items", func() error { return r.publish(ctx, o) })
	}
	if err != nil {
		return o, err
	}
	return o, cool(ctx, o)
}

// coldClusterDatabase is that of several nodes.
func (r *rig) coldClusterDatabase(ctx context.Context, crowd, pairs people) (o peers.Options, err error) {
	o = peers.Options{Dir: filepath.Join(r.Dir, "node"), Database: fmt.Sprintf("cluster_%d_%d_%d", crowd.users, crowd.contacts, pairs.users)}
	if o.DB, err = r.mariaDB(ctx); err != nil {
		return o, err
	}
	if err := r.seedOnce(o.Database, func() error { return seedXmppd(ctx, o, crowd, pairs) }); err != nil {
		return o, err
	}
	return o, cool(ctx, o)
}

// cool removes the record of the last run's users, from which xmppd would warm its cache and repair their last-seen
// times. Either would add to its idle memory.
func cool(ctx context.Context, o peers.Options) error {
	// A database that an older release seeded lacks the last two until a server has started on it.
	return o.DB.ExecIn(ctx, o.Database, "BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR SQLSTATE '42S02' DO 0; "+
		"TRUNCATE activity; TRUNCATE visitors; TRUNCATE runs; END")
}
