package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"xmppd/internal/config"
	"xmppd/internal/load/bench"
	"xmppd/internal/server"
)

type scaleCmd struct {
	rig
	Sizes    []int         `default:"20000,200000,2000000" help:"The numbers of sessions."`
	Duration time.Duration `default:"10s" help:"How long the workload runs."`
	Inactive bool          `default:"true" negatable:"" help:"Use stream management, and have nine sessions in ten inactive (XEP-0352)."`
	SeedOnly bool          `help:"Only make the databases, which later runs reuse."`
}

func (cmd *scaleCmd) Run(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var results []bench.Scale
	for _, size := range cmd.Sizes {
		if size < 1000 {
			return fmt.Errorf("the workload needs at least 1,000 sessions, not %d", size)
		}
		cmd.Users = size
		o, err := cmd.coldDatabase(ctx, false)
		if err != nil {
			return err
		}
		if cmd.SeedOnly {
			continue
		}
		// Each size gets a new process, since RSS does not come back down.
		say("%d sessions", size)
		child := exec.CommandContext(ctx, self, "sessions", o.Dir, o.DB.URL(o.Database), "--users", fmt.Sprint(size),
			"--duration", cmd.Duration.String(), "--settle", cmd.Settle.String(), "--dir", cmd.Dir,
			fmt.Sprint("--profile=", cmd.Profile), fmt.Sprint("--inactive=", cmd.Inactive))
		child.Stderr, child.Env = os.Stderr, append(os.Environ(), cmd.Env...)
		output, failure := child.Output()
		var result bench.Scale
		if err := json.Unmarshal(output, &result); err != nil {
			return fmt.Errorf("%d sessions: %w", size, cmp.Or(failure, err))
		}
		if result.Storm != nil { // it ran to its end
			results = append(results, result)
			fmt.Print(scaleTable(results)) // again after each size, in case the next is too large
		}
		fmt.Print(courseTable(result))
		if err := errors.Join(failure, save(&cmd.rig, fmt.Sprint("scale-", size), result)); err != nil {
			return fmt.Errorf("%d sessions: %w", size, err)
		}
	}
	return nil
}

// sessionsCmd is the process that holds the sessions of one size.
type sessionsCmd struct {
	rig
	Data     string `arg:""`
	DB       string `arg:""`
	Duration time.Duration
	Inactive bool
}

func (cmd *sessionsCmd) Run(ctx context.Context) error {
	settings := config.Default()
	settings.DB = cmd.DB
	settings.DataDir, settings.Listen, settings.AdminListen, settings.AllowPlaintext = cmd.Data, "127.0.0.1:0", "127.0.0.1:0", true
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	server.PaceCollector()
	s, err := server.Start(ctx, settings, server.Options{Log: log})
	if err != nil {
		return err
	}
	o := cmd.options(s.Addr())
	say("  the admin port is at %s", s.AdminAddr())
	o.Rate, o.Duration, o.StreamManagement = math.MaxFloat64, cmd.Duration, cmd.Inactive
	if o.Admin, o.AdminTokenFile = s.AdminAddr(), settings.AdminTokenPath(); cmd.Profile {
		o.Profiles = cmd.profiles()
	}
	o.Pipe = func(receive func([]byte), closed func()) bench.Pipe { return s.Pipe(receive, closed) }
	result, err := bench.RunScale(ctx, o, accountsFor(cmd.Users))
	return errors.Join(err, json.NewEncoder(os.Stdout).Encode(result)) // and the server ends with the process, which is quickest
}

// courseTable shows whether memory is level.
func courseTable(s bench.Scale) string {
	table := "\n| Into the workload | RSS per user | Live heap per user | Collections |\n|---|---|---|---|\n"
	for _, r := range s.Course {
		rss, live := float64(r.RSSBytes-s.Memory.IdleBytes), float64(r.LiveBytes)
		table += fmt.Sprintf("| %.0f s | %s B | %s B | %d |\n", r.Seconds, figure(rss/float64(s.Users)), figure(live/float64(s.Users)), r.Collections)
	}
	return table + "\n"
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
	number("CPU per delivered presence", " µs", func(s bench.Scale) float64 { return s.Storm.CPUMicros })
	number("Workload: logins", "/s", func(s bench.Scale) float64 { return float64(s.Workload.Logins) / s.Workload.Seconds })
	line("Logins refused", func(s bench.Scale) string { return fmt.Sprint(s.LoginRetries) })
	number("Workload: cores in use", "", func(s bench.Scale) float64 { return s.Workload.Cores })
	number("Workload: delivery time, p50", " ms", func(s bench.Scale) float64 { return s.Workload.Delivery.P50Millis })
	number("Workload: delivery time, p99", " ms", func(s bench.Scale) float64 { return s.Workload.Delivery.P99Millis })
	number("Collection: CPU per user", " µs", func(s bench.Scale) float64 { return s.CollectionSeconds() * 1e6 / float64(s.Users) })
	number("Collection: delivery time, p99", " ms", func(s bench.Scale) float64 { return s.Collecting.Delivery.P99Millis })
	number("Collection: due every", " s", func(s bench.Scale) float64 { return s.CollectionPeriod() })
	number("Collection: cores on average", "", func(s bench.Scale) float64 { return s.CollectionSeconds() / s.CollectionPeriod() })
	number("Live heap per user", " B", func(s bench.Scale) float64 { return s.Workload.LiveBytes / float64(s.Users) })
	number("Heap per user when a collection is due", " B", func(s bench.Scale) float64 { return s.Workload.GoalBytes / float64(s.Users) })
	return table
}
