package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"xmppd/internal/admin"
)

type statusCmd struct {
	apiFlags
	JSON bool `name:"json" help:"Print JSON."`
}

func (statusCmd) Help() string {
	return "Give it the same settings as serve. It exits with 1 unless the server is serving and its database answers."
}

func (cmd *statusCmd) Run(ctx context.Context, c *console) error {
	server, err := cmd.api()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second) // the answer waits for nothing
	defer cancel()
	status, err := call[admin.Status](ctx, server, http.MethodGet, "status", nil)
	if err != nil {
		return err
	}
	if len(status.Samples) == 0 {
		return fmt.Errorf("%s is not the admin port of an xmppd", server.addr)
	}
	if cmd.JSON {
		encoder := json.NewEncoder(c.out)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(status)
	} else {
		err = printStatus(c.out, &status)
	}
	switch {
	case err != nil:
		return err
	case status.Phase != admin.Serving:
		return fmt.Errorf("the server is %s", status.Phase)
	case !status.Database.Up:
		return errors.New("the database does not answer")
	}
	return nil
}

func printStatus(out io.Writer, s *admin.Status) error {
	now := s.Samples[len(s.Samples)-1]
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	phase := string(s.Phase)
	if s.Phase == admin.Isolated {
		phase += " from the other nodes of"
	}
	fmt.Fprintf(out, "xmppd %s is %s %s, up %s\n\n", s.Version, phase, strings.Join(s.Domains, ", "), now.Time.Sub(s.Started).Round(time.Second))

	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Users\t%s (sessions: %s, connections: %s)\n", humanize.Comma(s.Users), humanize.Comma(s.Sessions), humanize.Comma(int64(s.Connections)))
	fmt.Fprintf(w, "Logins\t%.0f a second, %.0f failed\n", now.Logins, now.FailedLogins)
	fmt.Fprintf(w, "Presence\t%.0f received and %.0f delivered a second\n", now.PresenceIn, now.PresenceOut)
	memory := size(now.Memory)
	if now.Users > 0 {
		memory += ", " + size(now.MemoryPerUser) + " a user over idle"
	}
	fmt.Fprintf(w, "Memory\t%s\n", memory)
	fmt.Fprintf(w, "Cache\t%.1f%% hits, %s of %s\n",
		100*float64(s.Cache.Hits)/float64(max(1, s.Cache.Hits+s.Cache.Misses)), size(s.Cache.Bytes), size(s.Cache.MaxBytes))
	fmt.Fprintf(w, "Database\t%s, %s\n", s.Database.Kind, health(s.Database.Up, s.Database.Problem))
	fmt.Fprintf(w, "Saturation\t%.0f%% (%s)\n", 100*s.Saturation.Value, s.Saturation.Resource)
	for _, c := range s.Components {
		state := "away"
		if c.Everywhere > 0 {
			state = fmt.Sprintf("connected (connections: %d, to this node: %d), %s waiting", c.Everywhere, c.Here, size(int64(c.Waiting)))
		}
		fmt.Fprintf(w, "Component\t%s is %s\n", c.Domain, state)
	}
	if s.Cluster != nil {
		fmt.Fprintf(w, "Cluster\t%d nodes, %d missing, NATS %s\n", len(s.Cluster.Nodes), s.Cluster.Missing, health(s.Cluster.Connected, s.Cluster.Problem))
		for _, node := range s.Cluster.Nodes {
			fmt.Fprintf(w, "\t%s\t%s\t%s\t%s users\n", node.ID, node.Host, node.Version, humanize.Comma(node.Users))
		}
	}
	return w.Flush()
}

func health(up bool, problem string) string {
	state := "down"
	if up {
		state = "up"
	}
	return strings.TrimSuffix(state+": "+problem, ": ")
}
