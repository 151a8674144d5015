// Command lab produces the figures of docs/benchmarks.md. Run it from the repository: go run ./internal/lab --help
//
// Each command builds xmppd, starts a private MariaDB and servers on loopback, seeds accounts, measures and stops
// everything. What it seeded stays in --dir for the next run, as do the results and the servers' logs.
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

type commands struct {
	rig

	Peers     peersCmd     `cmd:"" default:"withargs" help:"Measure xmppd beside ejabberd and Prosody (the default)."`
	Bench     benchCmd     `cmd:"" help:"Run any phases of the driver against xmppd alone."`
	Memory    memoryCmd    `cmd:"" help:"Measure memory per user for each kind of connection."`
	Tsung     tsungCmd     `cmd:"" help:"Run Tsung's classic scenario, first with a cold cache and then with a warm one."`
	Flood     floodCmd     `cmd:"" help:"Measure presence and /healthz during a flood of connections and logins."`
	Reconnect reconnectCmd `cmd:"" help:"Drop every user at once, and time their return."`
	Soak      soakCmd      `cmd:"" help:"Churn for a long time, and check that the server gives everything back."`
	Scale     scaleCmd     `cmd:"" help:"Hold up to two million sessions in one process, without sockets."`
	Sessions  sessionsCmd  `cmd:"" hidden:""`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var root commands
	command := kong.Parse(&root, kong.Name("lab"), kong.BindTo(ctx, (*context.Context)(nil)), kong.Bind(&root.rig))
	err := command.Run()
	root.close()
	stop()
	command.FatalIfErrorf(err)
}

func say(format string, args ...any) {
	fmt.Fprintln(os.Stderr, time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
