package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/testenv/daemon"
)

type peersCmd struct {
	rig
	Servers    []string `default:"xmppd,ejabberd,prosody" enum:"xmppd,ejabberd,prosody" help:"The servers to measure."`
	TLS        bool     `name:"tls" default:"true" negatable:"" help:"Also measure memory over TLS, in further runs of xmppd and ejabberd."`
	Plain      bool     `default:"true" negatable:"" help:"Measure users without TLS."`
	Phones     bool     `default:"true" negatable:"" help:"Measure the phone workload on xmppd and ejabberd, and on xmppd also without its large stanza."`
	MemoryOnly []string `enum:"phones,plain" placeholder:"phones,plain" help:"Measure only the memory of these workloads, which spares each one run of ejabberd."`
	Keep       bool     `help:"Fill the table from the last results for the servers and workloads that are not measured now."`
}

// comparison is every run of every server.
type comparison struct {
	Users    int              `json:"users"`
	Contacts int              `json:"contacts"`
	Servers  map[string]*runs `json:"servers"`
}

type runs struct {
	At    time.Time     `json:"at"`
	Plain *bench.Result `json:"plain,omitempty"`
	Lean  *bench.Result `json:"lean,omitempty"` // ejabberd tuned for memory instead of CPU, or any server with --memory-only
	TLS   *bench.Result `json:"tls,omitempty"`
	MLKEM *bench.Result `json:"mlkem,omitempty"` // xmppd only: Debian 12's OpenSSL, which the peers use, lacks it

	Phone      *bench.Result `json:"phone,omitempty"`
	LeanPhone  *bench.Result `json:"lean_phone,omitempty"`
	QuietPhone *bench.Result `json:"quiet_phone,omitempty"` // xmppd only: without the large stanza
}

func (cmd *peersCmd) Run(ctx context.Context) error {
	c := comparison{Users: cmd.Users, Contacts: cmd.Contacts, Servers: map[string]*runs{}}
	if cmd.Keep {
		if err := c.load(filepath.Join(cmd.Dir, "compare.json")); err != nil {
			return fmt.Errorf("--keep: %w", err)
		}
	}
	var failures error
	var failed []string
	for _, server := range cmd.Servers {
		result, err := cmd.measure(ctx, server, *cmp.Or(c.Servers[server], new(runs)))
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil { // the others have taken too long to throw away
			say("%s failed: %v", server, err)
			failures = errors.Join(failures, fmt.Errorf("%s: %w", server, err))
			failed = append(failed, server)
			continue
		}
		c.Servers[server] = result
	}
	if len(c.Servers) == 0 {
		return failures
	}
	fmt.Print(c.table())
	for _, server := range c.names() {
		if !slices.Contains(cmd.Servers, server) || slices.Contains(failed, server) {
			fmt.Printf("%s was measured in an earlier run, at %s.\n", server, c.Servers[server].At.Format(time.DateTime))
		}
	}
	return errors.Join(failures, save(&cmd.rig, "compare", c), os.WriteFile(filepath.Join(cmd.Dir, "compare.svg"), c.chart(), 0o644))
}

func (c *comparison) load(path string) error {
	users, contacts := c.Users, c.Contacts
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, c)
	}
	if err == nil && (c.Users != users || c.Contacts != contacts) {
		return fmt.Errorf("%s is for %d users with %d contacts", path, c.Users, c.Contacts)
	}
	return err
}

// measure replaces those of a server's results whose workloads are chosen.
func (cmd *peersCmd) measure(ctx context.Context, server string, result runs) (*runs, error) {
	result.At = time.Now()
	var err error
	run := func(lean bool, edit func(*bench.Options)) (outcome *bench.Result) {
		if err != nil {
			return nil
		}
		say("measuring %s", server)
		if server == "xmppd" {
			outcome, err = cmd.benchXmppd(ctx, edit)
		} else {
			outcome, err = cmd.benchPeer(ctx, server, lean, edit)
		}
		if err != nil {
			return nil
		}
		fmt.Fprint(os.Stderr, outcome)
		return outcome
	}
	both := func(name string, workload func(*bench.Options)) (usual, lean *bench.Result) {
		if slices.Contains(cmd.MemoryOnly, name) {
			if lean = run(true, func(o *bench.Options) { workload(o); o.Phases = []string{"memory"} }); lean != nil {
				lean.Login = nil // it would not be ejabberd's best
			}
		} else if usual = run(false, workload); server == "ejabberd" {
			lean = run(true, workload)
		}
		return usual, lean
	}
	if cmd.Phones && server != "prosody" {
		result.Phone, result.LeanPhone = both("phones", func(o *bench.Options) { o.Phases, o.Phone = []string{"memory", "steady"}, true })
	}
	if cmd.Phones && server == "xmppd" {
		result.QuietPhone = run(true, func(o *bench.Options) { o.Phases, o.Phone, o.LargeStanza = []string{"memory"}, true, 0 })
	}
	if cmd.Plain {
		result.Plain, result.Lean = both("plain", func(*bench.Options) {})
	}
	if cmd.TLS && server != "prosody" {
		result.TLS = run(true, func(o *bench.Options) { o.Phases, o.TLS = []string{"memory"}, "x25519" })
	}
	if cmd.TLS && server == "xmppd" {
		result.MLKEM = run(true, func(o *bench.Options) { o.Phases, o.TLS = []string{"memory"}, "mlkem" })
	}
	return &result, err
}

func (r *rig) benchPeer(ctx context.Context, server string, lean bool, edit func(*bench.Options)) (*bench.Result, error) {
	seed, start := peers.SeedProsody, peers.StartProsody
	if server == "ejabberd" {
		seed = peers.SeedEjabberd
		start = func(ctx context.Context, o peers.Options) (*daemon.Process, error) {
			return peers.StartEjabberd(ctx, o, lean)
		}
	}
	o := r.options()
	edit(&o)
	database, err := r.database(ctx, server, o.Phone, seed)
	if err != nil {
		return nil, err
	}
	process, err := start(ctx, database)
	if err != nil {
		return nil, err
	}
	defer process.Close()
	o.Servers, o.PIDs, o.Timeout = []string{process.Addr()}, []int{process.PID()}, 5*time.Minute
	o.OneWayItems = true

	// A peer loads code and connects to SQL at its first login. A spare account spares it being charged for that.
	first := o
	first.First, first.Users, first.Phases, first.Progress = accountsFor(r.Users), 1, nil, nil
	if first.Phone {
		// ejabberd sends no last items to the first client that has these capabilities, so that one's login fails.
		teacher := first
		teacher.Timeout = 10 * time.Second
		_, _ = bench.Run(ctx, teacher)
	}
	if _, err := bench.Run(ctx, first); err != nil {
		return nil, err
	}
	return bench.Run(ctx, o)
}
