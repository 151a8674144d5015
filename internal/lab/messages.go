package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/testenv/daemon"
)

type messagesCmd struct {
	rig
	Rate     float64       `default:"2000" help:"Messages a second."`
	Duration time.Duration `default:"20s" help:"How long they are sent in each run."`
	Rounds   int           `default:"3" help:"Runs of each server."`
	Ejabberd bool          `default:"true" negatable:"" help:"Measure ejabberd with mod_mam too."`
	Small    int           `default:"1000" help:"Messages in the small archive whose last page is timed."`
	Large    int           `default:"1000000" help:"Messages in the large one."`
}

// contender is a server that carries messages, and its runs.
type contender struct {
	Name string         `json:"name"`
	Runs []*bench.Chats `json:"runs"`

	seed    seedFunc
	start   func(context.Context, peers.Options) (*daemon.Process, error)
	count   string // the query for the messages in all archives
	entries int    // of each message: the sender's and the recipient's, or none
}

func (cmd *messagesCmd) Run(ctx context.Context) error {
	if cmd.Rounds < 1 || !(cmd.Rate >= 1) || min(cmd.Small, cmd.Large) < bench.PageSize {
		return fmt.Errorf("--rounds and --rate must be at least 1, and --small and --large at least %d", bench.PageSize)
	}
	all := []*contender{cmd.xmppd("xmppd", 2), cmd.xmppd("xmppd, archive off", 0, "--disable", "archive")}
	if cmd.Ejabberd {
		all = append(all, &contender{
			Name: "ejabberd", seed: peers.SeedEjabberd, count: "SELECT COUNT(*) FROM archive", entries: 2,
			start: func(ctx context.Context, o peers.Options) (*daemon.Process, error) {
				return peers.StartEjabberd(ctx, o, false)
			},
		})
	}
	turns := slices.Clone(all)
	for round := range cmd.Rounds {
		for _, c := range turns {
			say("round %d of %d: %s", round+1, cmd.Rounds, c.Name)
			if err := cmd.chat(ctx, c); err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			}
		}
		slices.Reverse(turns) // so that none always meets the database as the same other left it
	}
	fmt.Println(cmd.table(all))
	if err := save(&cmd.rig, "messages", all); err != nil {
		return err
	}
	return cmd.timeLastPages(ctx)
}

func (cmd *messagesCmd) xmppd(name string, entries int, flags ...string) *contender {
	return &contender{
		Name: name, seed: cmd.seedCrowd, count: "SELECT COUNT(*) FROM entries", entries: entries,
		start: func(ctx context.Context, o peers.Options) (*daemon.Process, error) {
			x, err := cmd.serve(ctx, o, "xmppd", flags...)
			if err != nil {
				return nil, err
			}
			return x.Process, nil
		},
	}
}

// chat is one run, which begins with empty archives and ends by counting what they have.
func (cmd *messagesCmd) chat(ctx context.Context, c *contender) error {
	accounts, err := cmd.accounts()
	if err != nil {
		return err
	}
	database := peers.Options{Dir: filepath.Join(cmd.Dir, "messages"), Database: "messages", Messages: true}
	if database.DB, err = cmd.mariaDB(ctx); err != nil {
		return err
	}
	if err := c.seed(ctx, database, accounts); err != nil {
		return err
	}
	server, err := c.start(ctx, database)
	if err != nil {
		return err
	}
	defer server.Close()
	o := cmd.options(server.Addr())
	o.PIDs, o.Duration, o.Timeout = []int{server.PID()}, cmd.Duration, 5*time.Minute
	run, err := bench.Chat(ctx, o, cmd.Rate, database.DB.PID())
	if err != nil {
		return err
	}
	say("  %d messages, %.0f a second, %.0f µs each; %v", run.Count, run.Rate(), run.CPUMicros, run.Latency)
	c.Runs = append(c.Runs, run)

	db, err := database.DB.Open(database.Database)
	if err != nil {
		return err
	}
	var stored int
	if err = db.QueryRowContext(ctx, c.count).Scan(&stored); err == nil && stored != c.entries*run.Count {
		err = fmt.Errorf("after %d messages the archives have %d entries, not %d", run.Count, stored, c.entries*run.Count)
	}
	return errors.Join(err, db.Close())
}

var chatRows = []struct {
	name string
	of   func(*bench.Chats) float64
}{
	{"Messages a second", (*bench.Chats).Rate},
	{"CPU per message, server and MariaDB, µs", func(c *bench.Chats) float64 { return c.CPUMicros }},
	{"MariaDB's part of that, µs", func(c *bench.Chats) float64 { return c.DatabaseMicros }},
	{"Delivery time, p50, ms", func(c *bench.Chats) float64 { return c.Latency.P50Millis }},
	{"Delivery time, p99, ms", func(c *bench.Chats) float64 { return c.Latency.P99Millis }},
}

// table is Markdown. Each other column has its ratio to the first.
func (cmd *messagesCmd) table(all []*contender) string {
	head, rule, body, notes := "| Median (each round) |", "|---|", "", ""
	for _, c := range all {
		head, rule = head+" "+c.Name+" |", rule+"---|"
		if rate, _ := summarize(c.Runs, (*bench.Chats).Rate); rate < 0.97*cmd.Rate {
			notes += fmt.Sprintf("\n%s did not reach %s messages a second. Its figures are those at %s.\n", c.Name, figure(cmd.Rate), figure(rate))
		}
	}
	for _, row := range chatRows {
		ours, cell := summarize(all[0].Runs, row.of)
		body += "| " + row.name + " | " + cell + " |"
		for _, c := range all[1:] {
			theirs, cell := summarize(c.Runs, row.of)
			body += fmt.Sprintf(" %s: %.2f× |", cell, theirs/ours)
		}
		body += "\n"
	}
	return head + "\n" + rule + "\n" + body + notes
}
