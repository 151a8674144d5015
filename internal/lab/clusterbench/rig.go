package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/proc"
	"xmppd/tsung"
)

// password is shared by all accounts, so that neither seeding nor the drivers derive a key for each.
const password = "benchmark"

// rig is what all runs share.
type rig struct {
	Dir   string `default:"benchmark-data/cluster" type:"path" help:"Where the database and the logs are kept."`
	Xmppd string `type:"existingfile" help:"The binary to measure (default: built from this tree)."`

	db   *peers.MariaDB
	nats *peers.Process
}

func freeAddr() (host, port string, err error) {
	number, err := peers.FreePort()
	return "127.0.0.1", fmt.Sprint(number), err
}

func (r *rig) open(ctx context.Context) error {
	program, err := exec.LookPath("nats-server")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/nats-server"); err != nil {
			return fmt.Errorf("%w: apt-get install nats-server", err)
		}
	}
	if r.Xmppd == "" {
		say("building xmppd")
		r.Xmppd = filepath.Join(r.Dir, "xmppd")
		cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", r.Xmppd, "xmppd/cmd/xmppd")
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("go build: %w\n%s", err, out)
		}
	}
	db, err := peers.StartMariaDB(ctx, filepath.Join(r.Dir, "mariadb"))
	if err != nil {
		return err
	}
	r.db = db
	host, port, err := freeAddr()
	if err != nil {
		return err
	}
	r.nats, err = peers.Start(ctx, exec.Command(program, "--addr", host, "--port", port), host+":"+port, filepath.Join(r.Dir, "nats.log"))
	return err
}

func (r *rig) close() {
	if r.nats != nil {
		r.nats.Kill()
	}
	if r.db != nil {
		r.db.Stop(time.Minute)
	}
}

// people are the accounts of one domain.
type people struct {
	domain          string
	users, contacts int
}

func (p people) options(servers []string, phases ...string) bench.Options {
	o := bench.Defaults()
	o.Servers, o.Domain, o.Users, o.SharedPassword, o.Admin, o.Phases = servers, p.domain, p.users, password, "", phases
	return o
}

// seed returns the URL of a database with those accounts, and adds any that an earlier run has not.
func (r *rig) seed(ctx context.Context, all []people) (string, error) {
	name := fmt.Sprintf("cluster_%d_%d", all[0].users, all[0].contacts)
	if err := r.db.Exec(ctx, "", "CREATE DATABASE IF NOT EXISTS "+name); err != nil {
		return "", err
	}
	for _, p := range all {
		_, err := tsung.Seed(ctx, tsung.SeedOptions{DB: r.db.URL(name), Domain: p.domain, Users: p.users, Contacts: p.contacts, SharedPassword: password})
		if err != nil {
			return "", err
		}
	}
	// Otherwise the nodes would warm their caches with the users of the last run.
	return r.db.URL(name), r.db.Exec(ctx, name, "TRUNCATE activity")
}

// cluster is running nodes, with default settings.
type cluster struct {
	nats          *peers.Process
	nodes         []*peers.Process
	addrs, admins []string
	pids          []int
}

// start needs a call to kill, even if it fails.
func (r *rig) start(ctx context.Context, nodes int, all ...people) (*cluster, error) {
	c := &cluster{nats: r.nats}
	say("seeding %d accounts, and starting %d nodes", all[0].users, nodes)
	db, err := r.seed(ctx, all)
	if err != nil {
		return c, err
	}
	for i := range nodes {
		var addrs [2]string
		for k := range addrs {
			host, port, err := freeAddr()
			if err != nil {
				return c, err
			}
			addrs[k] = host + ":" + port
		}
		cmd := exec.Command(r.Xmppd, "serve", "--allow-plaintext", "--data-dir", filepath.Join(r.Dir, "node"), "--db", db,
			"--nats", "nats://"+r.nats.Addr, "--nats-prefix", fmt.Sprint("of", nodes), "--listen", addrs[0], "--admin-listen", addrs[1])
		for _, p := range all {
			cmd.Args = append(cmd.Args, "--domain", p.domain)
		}
		node, err := peers.Start(ctx, cmd, addrs[0], filepath.Join(r.Dir, fmt.Sprintf("node%dof%d.log", i+1, nodes)))
		if err != nil {
			return c, err
		}
		c.nodes, c.pids = append(c.nodes, node), append(c.pids, node.PID())
		c.addrs, c.admins = append(c.addrs, addrs[0]), append(c.admins, addrs[1])
	}
	return c, nil
}

func (c *cluster) kill() {
	for _, node := range c.nodes {
		node.Kill()
	}
}

// reading is what all nodes together, and NATS, have used so far.
type reading struct {
	nodes, nats        proc.Usage
	busBytes, sessions float64
}

func (c *cluster) read(ctx context.Context) (r reading, err error) {
	for _, admin := range c.admins {
		metrics, err := bench.Scrape(ctx, admin)
		if err != nil {
			return r, err
		}
		sent, found := metrics["xmppd_cluster_sent_bytes_total"]
		if listed := metrics["xmppd_cluster_nodes"]; !found || int(listed) != len(c.nodes) {
			return r, fmt.Errorf("the node at %s lists %v nodes, not %d", admin, listed, len(c.nodes))
		}
		r.busBytes += sent
		r.sessions += metrics["xmppd_sessions"]
	}
	if r.nodes, err = proc.Read(c.pids...); err != nil {
		return r, err
	}
	r.nats, err = proc.Read(c.nats.PID())
	return r, err
}

// each is a row's cells for the cost of one of n things that were done since before.
func (r reading) each(before reading, n int) string {
	micros := func(d time.Duration) float64 { return d.Seconds() * 1e6 / float64(n) }
	return fmt.Sprintf("%.0f\t%.0f\t%.0f", micros(r.nodes.CPU-before.nodes.CPU), micros(r.nats.CPU-before.nats.CPU), (r.busBytes-before.busBytes)/float64(n))
}
