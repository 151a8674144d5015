package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"

	"xmppd/internal/load/bench"
)

// driveCmd is a load driver in a process of its own, since one process may not have files enough for all users.
// Before each phase it prints a line and waits for one, so that all drivers keep step.
type driveCmd struct {
	Options string `arg:""`
}

func (cmd *driveCmd) Run(ctx context.Context) error {
	var o bench.Options
	if err := json.Unmarshal([]byte(cmd.Options), &o); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	orders := bufio.NewScanner(os.Stdin)
	o.Progress = func(text string) {
		if slices.Contains(o.Phases, text) {
			if fmt.Println(text); !orders.Scan() {
				stop()
			}
		}
	}
	_, err := bench.Run(ctx, o)
	return err
}

type driver struct {
	cmd     *exec.Cmd
	orders  io.Writer
	reports *bufio.Scanner
}

type drivers []driver

func (all *drivers) start(ctx context.Context, o bench.Options) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	options, err := json.Marshal(o)
	if err != nil {
		return err
	}
	d := driver{cmd: exec.CommandContext(ctx, self, "drive", string(options))}
	d.cmd.Stderr = os.Stderr
	if d.orders, err = d.cmd.StdinPipe(); err != nil {
		return err
	}
	reports, err := d.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := d.cmd.Start(); err != nil {
		return err
	}
	d.reports = bufio.NewScanner(reports)
	*all = append(*all, d)
	return nil
}

// await returns once each driver has finished what it was doing, with every view right.
func (all drivers) await() error {
	for i, d := range all {
		if !d.reports.Scan() {
			return fmt.Errorf("driver %d has failed", i+1)
		}
	}
	return nil
}

// step has all play their next phase, and awaits them.
func (all drivers) step() error {
	for _, d := range all {
		fmt.Fprintln(d.orders) // if it has ended, await says so
	}
	return all.await()
}

func (all *drivers) kill() {
	for _, d := range *all {
		_ = d.cmd.Process.Kill() // it may have exited already
		_ = d.cmd.Wait()
	}
}
