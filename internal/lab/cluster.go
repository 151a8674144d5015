package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
	"time"

	"xmppd/internal/load/bench"
	"xmppd/internal/load/population"
)

type clusterCmd struct {
	rig
	Rate       float64       `default:"1000" help:"Logins a second."`
	ChangeRate float64       `default:"300" help:"Presence changes a second."`
	Duration   time.Duration `default:"5s" help:"How long they go on."`
}

const holders = 3 // nodes, and drivers with --users each

func (cmd *clusterCmd) Run(ctx context.Context) error {
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer out.Flush()
	fmt.Fprintln(out, "nodes\tusers\tmirrors/user\tRSS bytes/user\tper\tnodes' CPU µs\tNATS CPU µs\tbus bytes")
	for _, nodes := range []int{1, 2, 4} {
		if err := cmd.measure(ctx, out, nodes, 1); err != nil {
			return fmt.Errorf("%d nodes: %w", nodes, err)
		}
	}
	return cmd.measure(ctx, out, holders, holders)
}

// measure deals the users of some drivers out among the nodes, so that contacts are spread at random.
func (cmd *clusterCmd) measure(ctx context.Context, out io.Writer, nodes, driverCount int) error {
	crowd := people{"localhost", cmd.Users * driverCount, cmd.Contacts}
	// Each has one contact, an odd number of places away, so dealing them out to two nodes parts every pair.
	pairs := people{"pairs.localhost", min(cmd.Users, 1000)/4*4 + 2, 1}
	graph, err := population.NewGraph(crowd.users, crowd.contacts)
	if err != nil {
		return err
	}
	c, err := cmd.startCluster(ctx, nodes, crowd, pairs)
	if err != nil {
		return err
	}
	defer c.close()
	idle, err := c.formed(ctx)
	if err != nil {
		return err
	}

	say("logging in %d users", crowd.users)
	var load drivers
	defer load.kill()
	// The ping phase only keeps a driver's connections open, and its views checked, until the end.
	o := cmd.options(c.addrs...)
	o.Phases, o.PIDs, o.Duration = []string{"memory", "steady", "storm", "ping", "ping"}, c.pids, cmd.Duration
	o.Rate, o.ChangeRate = cmd.Rate/float64(driverCount), cmd.ChangeRate/float64(driverCount)
	for i := range driverCount {
		o.First = 1 + i*cmd.Users
		if err := load.start(ctx, o); err != nil {
			return err
		}
	}
	var after [4]reading // the logins, and the first three phases
	for i, next := range []func() error{load.await, load.step, load.step, load.step} {
		if err := next(); err != nil {
			return err
		}
		if after[i], err = c.read(ctx); err != nil {
			return err
		}
		if int(after[i].sessions) != crowd.users {
			return fmt.Errorf("the nodes have %.0f sessions, not %d", after[i].sessions, crowd.users)
		}
	}
	changes := driverCount * min(max(1, int(o.ChangeRate*o.Duration.Seconds())), cmd.Users)
	fmt.Fprintf(out, "%d\t%d\t%.2f\t%d\tlogin\t%s\n", nodes, crowd.users, mirrors(graph, crowd.users, nodes),
		(after[1].nodes.RSS-idle.nodes.RSS)/int64(crowd.users), after[0].each(idle, crowd.users))
	fmt.Fprintf(out, "\t\t\t\tchange\t%s\n", after[2].each(after[1], changes))
	fmt.Fprintf(out, "\t\t\t\tchange in a storm\t%s\n", after[3].each(after[2], crowd.users))
	if driverCount > 1 {
		if err := cmd.crossing(ctx, out, c, pairs); err != nil {
			return err
		}
	}
	return load.step()
}

// mirrors is how many other nodes have a contact of the average user.
func mirrors(graph population.Graph, users, nodes int) float64 {
	count := 0
	for i := 1; i <= users; i++ {
		holding := map[int]bool{i % nodes: true} // as the driver deals them out
		for contact := range graph.Contacts(i) {
			holding[contact%nodes] = true
		}
		count += len(holding) - 1
	}
	return float64(count) / float64(users)
}

// crossing times a presence from client to client, with both on one node and then on two.
func (cmd *clusterCmd) crossing(ctx context.Context, out io.Writer, c *cluster, pairs people) error {
	say("timing presence within a node and across two")
	var times [2]bench.Latency
	for i := range times {
		o := cmd.options(c.addrs[:i+1]...)
		o.Domain, o.Users, o.Phases = pairs.domain, pairs.users, []string{"steady"}
		o.PIDs, o.ChangeRate, o.Duration = c.pids, cmd.ChangeRate, cmd.Duration
		result, err := bench.Run(ctx, o)
		if err != nil {
			return err
		}
		times[i] = result.Steady.Latency
	}
	fmt.Fprintf(out, "\nWithin a node: %v. Across two: %v. Crossing adds %.2f ms at the median of %d presences.\n",
		times[0], times[1], times[1].P50Millis-times[0].P50Millis, times[1].Count)
	return nil
}
