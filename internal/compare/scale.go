package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"xmppd/internal/bench"
	"xmppd/internal/config"
	"xmppd/internal/peers"
	"xmppd/internal/server"
	"xmppd/tsung"
)

type scaleCmd struct {
	Sizes    []int         `default:"20000,200000,2000000" help:"The numbers of sessions."`
	Duration time.Duration `default:"10s" help:"The length of each timed phase."`
	SeedOnly bool          `help:"Only make the databases, which later runs reuse."`
}

func (cmd *scaleCmd) Run(ctx context.Context, r *rig) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var results []bench.Scale
	for _, size := range cmd.Sizes {
		if size < 1000 {
			return fmt.Errorf("the workload needs at least 1,000 sessions, not %d", size)
		}
		data, err := r.seedSQLite(ctx, accountsFor(size))
		if err != nil {
			return err
		}
		if cmd.SeedOnly {
			continue
		}
		// Each size gets a new process, since RSS does not come back down.
		child := exec.CommandContext(ctx, self, "sessions", data, "--users", fmt.Sprint(size), "--duration", cmd.Duration.String())
		child.Stderr = os.Stderr
		output, err := child.Output()
		var result bench.Scale
		if err == nil {
			err = json.Unmarshal(output, &result)
		}
		if err != nil {
			return fmt.Errorf("%d sessions: %w", size, err)
		}
		results = append(results, result)
		fmt.Print(scaleTable(results)) // again after each size, in case the next is too large
		if err := save(r, "scale", results); err != nil {
			return err
		}
	}
	return nil
}

// seedSQLite returns a data directory that has the accounts. An interrupted seeding goes on where it stopped.
func (r *rig) seedSQLite(ctx context.Context, accounts int) (string, error) {
	name := fmt.Sprintf("sqlite_%d_%d", accounts, r.Contacts)
	dir, done, shown := filepath.Join(r.Dir, name), 0, time.Now()
	return dir, r.seedOnce(name, func() error {
		_, err := tsung.Seed(ctx, tsung.SeedOptions{
			DataDir: dir, Domain: peers.Domain, Users: accounts, Contacts: r.Contacts, SharedPassword: password,
			Progress: func(users int) {
				if done += users; time.Since(shown) > 10*time.Second {
					shown = time.Now()
					say("  %d of %d", done, accounts)
				}
			},
		})
		return err
	})
}

// sessionsCmd is the process that holds the sessions of one size.
type sessionsCmd struct {
	Data     string `arg:""`
	Duration time.Duration
}

func (cmd *sessionsCmd) Run(ctx context.Context, r *rig) error {
	if err := forgetActivity(ctx, cmd.Data); err != nil {
		return err
	}
	settings := config.Default()
	settings.DataDir, settings.Listen, settings.AdminListen, settings.AllowPlaintext = cmd.Data, "127.0.0.1:0", "", true
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	s, err := server.Start(ctx, settings, server.Options{Log: log})
	if err != nil {
		return err
	}
	o := r.options(s.Addr())
	o.Rate, o.Duration = math.MaxFloat64, cmd.Duration
	o.Pipe = func(receive func([]byte), closed func()) bench.Pipe { return s.Pipe(receive, closed) }
	result, err := bench.RunScale(ctx, o, accountsFor(r.Users))
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result) // and the server ends with the process, which is quickest
}

// forgetActivity keeps the server from warming its cache with the users of the last run.
func forgetActivity(ctx context.Context, dataDir string) error {
	db, err := sql.Open("sqlite", filepath.Join(dataDir, "xmppd.db"))
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, "DELETE FROM activity")
	return err
}

func scaleTable(results []bench.Scale) (table string) {
	line := func(name string, cell func(s bench.Scale) string) {
		table += "| " + name + " |"
		for _, result := range results {
			table += " " + cell(result) + " |"
		}
		table += "\n"
	}
	number := func(name, unit string, value func(s bench.Scale) float64) {
		line(name, func(s bench.Scale) string { return figure(value(s)) + unit })
	}
	line("Sessions", func(s bench.Scale) string { return humanize.Comma(int64(s.Users)) })
	table += strings.Repeat("|---", len(results)+1) + "|\n"
	number("RSS per user", " B", func(s bench.Scale) float64 { return s.Memory.BytesPerUser })
	number("Of that, the driver's heap", " B", func(s bench.Scale) float64 { return s.DriverBytesPerUser })
	number("Time to log everyone in", " s", func(s bench.Scale) float64 { return s.Login.Seconds })
	number("CPU per cold login", " µs", func(s bench.Scale) float64 { return s.Login.CPUMicros })
	number("CPU per delivered presence", " µs", func(s bench.Scale) float64 { return s.Steady.CPUMicros })
	number("Workload: cores in use", "", func(s bench.Scale) float64 { return s.Workload.Cores })
	number("Workload: allocation", " MB/s", func(s bench.Scale) float64 { return s.Workload.AllocatedBytes / 1e6 / s.Workload.Seconds })
	number("Workload: cores collecting garbage", "", func(s bench.Scale) float64 { return s.Workload.GCSeconds / s.Workload.Seconds })
	number("Workload: delivery time, p50", " ms", func(s bench.Scale) float64 { return s.Workload.Delivery.P50Millis })
	number("Workload: delivery time, p99", " ms", func(s bench.Scale) float64 { return s.Workload.Delivery.P99Millis })
	number("One collection: CPU per user", " µs", func(s bench.Scale) float64 {
		return s.Collecting.GCSeconds * 1e6 / float64(s.Collecting.Collections*s.Users)
	})
	number("One collection: delivery time, p99", " ms", func(s bench.Scale) float64 { return s.Collecting.Delivery.P99Millis })
	return table
}
