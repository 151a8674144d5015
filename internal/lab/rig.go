package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/testenv/daemon"
)

// password is shared by all accounts, so that neither seeding nor the driver derives a key for each.
const password = "benchmark"

// rig is what the measurements on this machine share. A command embeds it, and so has its flags.
type rig struct {
	Dir      string        `default:"benchmark-data" type:"path" help:"Where databases, logs and results are kept."`
	Users    int           `default:"${users=15000}" help:"Users online. A tenth as many again have accounts, except in a cluster."`
	Contacts int           `default:"18" help:"Mutual contacts of each account."`
	Xmppd    string        `type:"existingfile" placeholder:"PATH" help:"The binary to measure (default: built from this tree)."`
	Env      []string      `sep:"none" placeholder:"NAME=VALUE" help:"A variable for xmppd alone, such as GOGC=50 or XMPPD_LOOPS=1."`
	Settle   time.Duration `default:"5s" help:"How long after the last login memory is read."`
	Profile  bool          `help:"Save xmppd's CPU and heap profiles of each phase in DIR/profiles (not for tsung or cluster). Taking them adds to its memory."`

	db   *peers.Database
	nats *daemon.NATS
}

// mariaDB starts it if need be.
func (r *rig) mariaDB(ctx context.Context) (_ *peers.Database, err error) {
	if r.db == nil {
		r.db, err = peers.StartMariaDB(ctx, filepath.Join(r.Dir, "mariadb"))
	}
	return r.db, err
}

// restartDatabase is a crash, and a pause of two seconds.
func (r *rig) restartDatabase(ctx context.Context) error {
	r.db.Kill()
	time.Sleep(2 * time.Second)
	return r.db.Start(ctx)
}

// AfterRun stops what the rig has started. Kong calls it when the command has ended, however it did.
func (r *rig) AfterRun() error {
	if r.nats != nil {
		r.nats.Close()
	}
	if r.db != nil {
		r.db.Stop()
		r.db.Close()
	}
	return nil
}

// options are the driver's, for servers at addrs.
func (r *rig) options(addrs ...string) bench.Options {
	o := bench.Defaults()
	o.Servers, o.Users, o.SharedPassword, o.Settle, o.Admin = addrs, r.Users, password, r.Settle, ""
	o.Progress = func(text string) { say("  %s", text) }
	return o
}

// profiles returns the directory for them, without those of the last run.
func (r *rig) profiles() string {
	dir := filepath.Join(r.Dir, "profiles")
	_ = os.RemoveAll(dir) // if it fails, so will writing there
	return dir
}

func save[T any](r *rig, name string, result T) error {
	data, err := json.MarshalIndent(result, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(r.Dir, name+".json")
	say("writing %s", path)
	return os.WriteFile(path, append(data, '\n'), 0o644)
}
