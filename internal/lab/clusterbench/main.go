// Command clusterbench produces the figures of docs/cluster.md. Run it from the repository: go run ./internal/lab/clusterbench
//
// It builds xmppd, and starts a private MariaDB, a nats-server, nodes and load drivers, all on loopback. What it seeded
// stays in --dir for the next run, as do the logs.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var root struct {
		Measure measureCmd `cmd:"" default:"withargs" help:"Measure 1, 2 and 4 nodes, then hold all the users on three (the default)."`
		Drive   driveCmd   `cmd:"" hidden:""`
	}
	command := kong.Parse(&root, kong.Name("clusterbench"), kong.BindTo(ctx, (*context.Context)(nil)))
	err := command.Run()
	stop()
	command.FatalIfErrorf(err)
}

func say(format string, args ...any) {
	fmt.Fprintln(os.Stderr, time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
