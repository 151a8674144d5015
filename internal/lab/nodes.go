package main

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"xmppd/internal/load/bench"
	"xmppd/internal/proc"
	"xmppd/internal/testenv/daemon"
)

// cluster is running nodes, with default settings.
type cluster struct {
	nats  *daemon.NATS
	nodes []*xmppd
	addrs []string
	pids  []int
}

// startCluster starts nodes with cold caches, and NATS if need be.
func (r *rig) startCluster(ctx context.Context, nodes int, crowd, pairs people) (*cluster, error) {
	o, err := r.coldClusterDatabase(ctx, crowd, pairs)
	if err == nil && r.nats == nil {
		r.nats, err = daemon.StartNATS(ctx, filepath.Join(r.Dir, "nats"))
	}
	if err != nil {
		return nil, err
	}
	c := &cluster{nats: r.nats}
	for i := range nodes {
		node, err := r.serve(ctx, o, fmt.Sprintf("node%dof%d", i+1, nodes),
			"--nats", r.nats.URL(), "--nats-prefix", fmt.Sprint("of", nodes), "--domain", crowd.domain, "--domain", pairs.domain)
		if err != nil {
			c.close()
			return nil, err
		}
		c.nodes, c.addrs, c.pids = append(c.nodes, node), append(c.addrs, node.Addr()), append(c.pids, node.PID())
	}
	return c, nil
}

func (c *cluster) close() {
	for _, node := range c.nodes {
		node.Close()
	}
}

// reading is what all nodes together, and NATS, have used so far.
type reading struct {
	nodes, nats        proc.Usage
	busBytes, sessions float64
}

func (c *cluster) read(ctx context.Context) (r reading, err error) {
	for _, node := range c.nodes {
		metrics, err := bench.Scrape(ctx, node.admin)
		if err != nil {
			return r, err
		}
		sent, found := metrics["xmppd_cluster_sent_bytes_total"]
		if listed := metrics["xmppd_cluster_nodes"]; !found || int(listed) != len(c.nodes) {
			return r, fmt.Errorf("the node at %s lists %v nodes, not %d", node.admin, listed, len(c.nodes))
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

// formed waits until each node lists all, which may be a moment after the last has opened its ports.
func (c *cluster) formed(ctx context.Context) (reading, error) {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if r, err := c.read(ctx); err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return r, err
		}
	}
}

// each is a row's cells for the cost of one of n things that were done since before.
func (r reading) each(before reading, n int) string {
	micros := func(d time.Duration) float64 { return d.Seconds() * 1e6 / float64(n) }
	return fmt.Sprintf("%.0f\t%.0f\t%.0f", micros(r.nodes.CPU-before.nodes.CPU), micros(r.nats.CPU-before.nats.CPU), (r.busBytes-before.busBytes)/float64(n))
}
