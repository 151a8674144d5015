package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/load/population"
	"xmppd/tsung"
)

// password is shared by all accounts, so that neither seeding nor the driver derives a key for each.
const password = "benchmark"

// rig is what every command sets up.
type rig struct {
	Dir      string   `default:"benchmark-data" type:"path" help:"Where databases, logs and results are kept."`
	Users    int      `default:"15000" help:"Users online. A tenth as many again have accounts."`
	Contacts int      `default:"18" help:"Mutual contacts of each account."`
	Xmppd    string   `type:"existingfile" help:"The binary to measure (default: built from this tree)."`
	Env      []string `sep:"none" placeholder:"NAME=VALUE" help:"A variable for xmppd alone, such as GOGC=50 or XMPPD_LOOPS=1."`
	Profile  bool     `help:"Save xmppd's CPU and heap profiles of each phase in DIR/profiles. Taking them adds to its memory."`

	db *peers.MariaDB
}

func accountsFor(users int) int { return users + max(1, users/10) }

func (r *rig) close() {
	if r.db != nil {
		r.db.Stop(time.Minute)
	}
}

// options are the driver's, for a server at addr.
func (r *rig) options(addr string, phases ...string) bench.Options {
	o := bench.Defaults()
	o.Servers, o.Users, o.SharedPassword, o.Admin = []string{addr}, r.Users, password, ""
	o.Progress = func(text string) { say("  %s", text) }
	if len(phases) > 0 {
		o.Phases = phases
	}
	return o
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

// database returns a server's seeded database, starting MariaDB if need be. Phones have one of their own.
func (r *rig) database(ctx context.Context, server string, phones bool, seed seedFunc) (o peers.Options, err error) {
	accounts := peers.Accounts{Names: population.Names{Domain: peers.Domain, SharedPassword: password}, Count: accountsFor(r.Users)}
	if accounts.Graph, err = population.NewGraph(accounts.Count, r.Contacts); err != nil {
		return o, err
	}
	if r.db == nil {
		db, err := peers.StartMariaDB(ctx, filepath.Join(r.Dir, "mariadb"))
		if err != nil {
			return o, err
		}
		r.db = db
	}
	o = peers.Options{Dir: filepath.Join(r.Dir, server), DB: r.db, Database: fmt.Sprintf("%s_%d_%d", server, accounts.Count, r.Contacts)}
	if o.Phones = phones; phones {
		o.Database += "_phones"
	}
	return o, r.seedOnce(o.Database, func() error { return seed(ctx, o, accounts) })
}

// publish gives xmppd's accounts their PEP nodes, through a server that is not the one measured.
func (r *rig) publish(ctx context.Context, database peers.Options) error {
	x, err := r.serve(ctx, database)
	if err != nil {
		return err
	}
	defer x.Kill()
	o := r.options(x.Addr)
	o.Users, o.PIDs = accountsFor(r.Users), []int{x.PID()}
	return bench.Publish(ctx, o)
}

func (r *rig) seedXmppd(ctx context.Context, o peers.Options, accounts peers.Accounts) error {
	if err := o.DB.Recreate(ctx, o.Database); err != nil {
		return err
	}
	done, shown := 0, time.Now()
	_, err := tsung.Seed(ctx, tsung.SeedOptions{
		DB: o.DB.URL(o.Database), Domain: accounts.Domain, Users: accounts.Count, Contacts: r.Contacts, SharedPassword: password,
		Progress: func(users int) {
			if done += users; time.Since(shown) > 15*time.Second {
				shown = time.Now()
				say("  %d of %d", done, accounts.Count)
			}
		},
	})
	return err
}

// coldDatabase is xmppd's, without the record of the last run's users, from which a server would warm its cache and
// repair their last-seen times. Either would add to its idle memory.
func (r *rig) coldDatabase(ctx context.Context, phones bool) (peers.Options, error) {
	o, err := r.database(ctx, "xmppd", phones, r.seedXmppd)
	if err == nil && phones {
		err = r.seedOnce(o.Database+"_items", func() error { return r.publish(ctx, o) })
	}
	if err != nil {
		return o, err
	}
	// A database that an older release seeded lacks the last two until a server has started on it.
	return o, o.DB.Exec(ctx, o.Database, "BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR SQLSTATE '42S02' DO 0; "+
		"TRUNCATE activity; TRUNCATE visitors; TRUNCATE runs; END")
}

// xmppd is a running server.
type xmppd struct {
	*peers.Process
	admin, webSocket, tokenFile string
}

// startXmppd starts a server with default settings and a cold cache.
func (r *rig) startXmppd(ctx context.Context, phones bool) (*xmppd, error) {
	o, err := r.coldDatabase(ctx, phones)
	if err != nil {
		return nil, err
	}
	return r.serve(ctx, o)
}

func (r *rig) serve(ctx context.Context, o peers.Options) (*xmppd, error) {
	err := r.build(ctx)
	if err != nil {
		return nil, err
	}
	var addrs [3]string
	for i := range addrs {
		port, err := peers.FreePort()
		if err != nil {
			return nil, err
		}
		addrs[i] = fmt.Sprint("127.0.0.1:", port)
	}
	x := &xmppd{admin: addrs[1], webSocket: addrs[2], tokenFile: filepath.Join(o.Dir, "admin.token")}
	cmd := exec.Command(r.Xmppd, "serve", "--allow-plaintext", "--data-dir", o.Dir, "--db", o.DB.URL(o.Database),
		"--listen", addrs[0], "--admin-listen", x.admin, "--websocket-listen", x.webSocket)
	cmd.Env = append(os.Environ(), r.Env...)
	if x.Process, err = peers.Start(ctx, cmd, addrs[0], filepath.Join(r.Dir, "xmppd.log")); err != nil {
		return nil, err
	}
	say("xmppd is process %d, with its admin port at %s and its token in %s", x.PID(), x.admin, x.tokenFile)
	return x, nil
}

func (r *rig) build(ctx context.Context) error {
	if r.Xmppd != "" {
		return nil
	}
	say("building xmppd")
	r.Xmppd = filepath.Join(r.Dir, "bin", "xmppd")
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", r.Xmppd, "xmppd/cmd/xmppd")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
}

// benchXmppd runs the driver against a new server.
func (r *rig) benchXmppd(ctx context.Context, edit func(*bench.Options)) (*bench.Result, error) {
	o := r.options("")
	edit(&o)
	x, err := r.startXmppd(ctx, o.Phone)
	if err != nil {
		return nil, err
	}
	defer x.Kill()
	o.Servers, o.PIDs, o.Admin, o.AdminTokenFile = []string{x.Addr}, []int{x.PID()}, x.admin, x.tokenFile
	if r.Profile {
		o.Profiles = r.profiles()
	}
	if o.WebSocket {
		o.Servers = []string{x.webSocket}
	}
	return bench.Run(ctx, o)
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
