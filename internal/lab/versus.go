package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"xmppd/internal/load/bench"
)

type versusCmd struct {
	rig
	Against   string        `required:"" type:"existingfile" placeholder:"PATH" help:"Theirs: the other xmppd binary. It must be able to open this tree's databases."`
	Rounds    int           `default:"3" help:"Runs of each binary under each workload."`
	Workloads []string      `default:"plain,phone" enum:"plain,phone" placeholder:"plain,phone" help:"The workloads (default: both)."`
	Rate      float64       `default:"1000" help:"Logins a second."`
	Duration  time.Duration `default:"5s" help:"The length of the steady phase."`
}

// trial is one run of one binary.
type trial struct {
	*bench.Result
	IdleHeapBytes int64 `json:"idle_heap_bytes"`
}

// duel is all trials of one workload.
type duel struct {
	Ours   []trial `json:"ours"`
	Theirs []trial `json:"theirs"`
}

func (cmd *versusCmd) Run(ctx context.Context) error {
	if cmd.Rounds < 1 {
		return fmt.Errorf("--rounds must be at least 1, not %d", cmd.Rounds)
	}
	dir, err := os.MkdirTemp("", "xmppd-versus-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ours, theirs := filepath.Join(dir, "ours"), filepath.Join(dir, "theirs")
	if err := install(theirs, cmd.Against); err != nil { // first, in case it is where this tree's is built
		return err
	}
	if err := cmd.build(ctx); err != nil {
		return err
	}
	if err := install(ours, cmd.Xmppd); err != nil {
		return err
	}
	duels := map[string]*duel{}
	for _, workload := range cmd.Workloads {
		d := new(duel)
		turns := []struct {
			binary string
			trials *[]trial
		}{{ours, &d.Ours}, {theirs, &d.Theirs}}
		for round := range cmd.Rounds {
			for _, turn := range turns {
				say("%s, round %d of %d: %s", workload, round+1, cmd.Rounds, filepath.Base(turn.binary))
				cmd.Xmppd = turn.binary
				t, err := cmd.try(ctx, workload == "phone")
				if err != nil {
					return fmt.Errorf("%s, %s: %w", workload, filepath.Base(turn.binary), err)
				}
				*turn.trials = append(*turn.trials, t)
			}
			slices.Reverse(turns) // so that neither always meets the database as the other left it
		}
		duels[workload] = d
		fmt.Println(d.table(workload))
		if err := save(&cmd.rig, "versus", duels); err != nil {
			return err
		}
	}
	return nil
}

// install copies a binary. How a file came into the page cache decides how much of it a process maps, and one that is
// fresh from the linker idles with 2 MB more RSS than the same one copied.
func install(to, from string) error {
	binary, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, binary, 0o700)
}

func (cmd *versusCmd) try(ctx context.Context, phones bool) (t trial, err error) {
	// The idle heap is read from a server of its own, since forcing a collection would change the RSS of the one measured.
	idle, err := cmd.startXmppd(ctx, phones)
	if err != nil {
		return t, err
	}
	t.IdleHeapBytes, err = bench.LiveHeap(ctx, idle.admin, idle.tokenFile)
	if idle.Close(); err != nil {
		return t, err
	}
	t.Result, err = cmd.benchXmppd(ctx, func(o *bench.Options) { o.Phone, o.LiveHeap, o.Rate, o.Duration = phones, true, cmd.Rate, cmd.Duration })
	if err == nil {
		fmt.Fprint(os.Stderr, t.Result)
	}
	return t, err
}

// costs are the rows of a duel's table.
var costs = []struct {
	name string
	of   func(trial) float64
}{
	{"RSS per user, B", func(t trial) float64 { return t.Memory.BytesPerUser }},
	{"Live heap per user, B", func(t trial) float64 { return float64(t.Memory.HeapBytes-t.IdleHeapBytes) / float64(t.Users) }},
	{"CPU per cold login, µs", func(t trial) float64 { return t.Login.CPUMicros }},
	{"CPU per delivered presence, steady, µs", func(t trial) float64 { return t.Steady.CPUMicros }},
	{"CPU per delivered presence, all at once, µs", func(t trial) float64 { return t.Storm.CPUMicros }},
	{"CPU per whitespace ping, µs", func(t trial) float64 { return t.Ping.CPUMicros }},
}

// table is Markdown. Each round stands beside the median, to show how much of a difference is noise.
func (d *duel) table(workload string) string {
	table := fmt.Sprintf("| %s: median (each round) | Ours | Theirs | Ratio |\n|---|---|---|---|\n", workload)
	for _, cost := range costs {
		ours, ourCell := summarize(d.Ours, cost.of)
		theirs, theirCell := summarize(d.Theirs, cost.of)
		table += fmt.Sprintf("| %s | %s | %s | %.3f |\n", cost.name, ourCell, theirCell, ours/theirs)
	}
	return table
}

func summarize[T any](trials []T, of func(T) float64) (median float64, cell string) {
	var values []float64
	var rounds []string
	for _, t := range trials {
		values, rounds = append(values, of(t)), append(rounds, figure(of(t)))
	}
	slices.Sort(values)
	median = (values[(len(values)-1)/2] + values[len(values)/2]) / 2
	return median, fmt.Sprintf("%s (%s)", figure(median), strings.Join(rounds, "; "))
}
