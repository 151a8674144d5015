// Command lab takes the measurements of docs/benchmarks.md and docs/cluster.md. Run it from the repository:
//
//	go run ./internal/lab --help
//
// A command is a file that says what to measure and how to show it. The rig does the rest: rig.go holds the shared
// flags and MariaDB, seed.go the accounts, xmppd.go a server and nodes.go a cluster. Only the guest does without it.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"xmppd/internal/lab/guest"
	"xmppd/internal/proc"
)

const description = `Measure xmppd.

A command builds xmppd, starts a private MariaDB and the servers that it needs on loopback, seeds accounts, measures, ` +
	`and stops everything. What it seeded stays in --dir for the next run, as do the results and the servers' logs.`

type commands struct {
	Peers     peersCmd      `cmd:"" group:"Comparisons" help:"Measure xmppd beside ejabberd and Prosody."`
	Versus    versusCmd     `cmd:"" group:"Comparisons" help:"Measure the memory and CPU of xmppd beside another build of it."`
	Messages  messagesCmd   `cmd:"" group:"Comparisons" set:"users=4000" help:"Measure messages and their archive, beside ejabberd and with the archive off."`
	Bench     benchCmd      `cmd:"" group:"One server" help:"Run any phases of the driver."`
	Memory    memoryCmd     `cmd:"" group:"One server" help:"Measure memory per user for each kind of connection."`
	Tsung     tsungCmd      `cmd:"" group:"One server" help:"Run Tsung's classic scenario, first with a cold cache and then with a warm one."`
	Flood     floodCmd      `cmd:"" group:"One server" help:"Measure presence and /healthz during a flood of connections and logins."`
	Reconnect reconnectCmd  `cmd:"" group:"One server" help:"Drop every user at once, and time their return."`
	Soak      soakCmd       `cmd:"" group:"One server" help:"Churn for a long time, and check that the server gives everything back."`
	Scale     scaleCmd      `cmd:"" group:"Many users" help:"Hold up to two million sessions in one process, without sockets."`
	Guest     guest.Command `cmd:"" group:"Many users" help:"Hold up to a million real sockets in one process, inside QEMU."`
	Cluster   clusterCmd    `cmd:"" group:"Many users" help:"Measure 1, 2 and 4 nodes, then hold three times --users on three."`

	// Those above run these as processes of their own.
	Sessions sessionsCmd `cmd:"" hidden:""`
	Drive    driveCmd    `cmd:"" hidden:""`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	command := kong.Parse(new(commands), kong.Name("lab"), kong.Description(description),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}), kong.BindTo(ctx, (*context.Context)(nil)))
	_, err := proc.FileLimit() // lets the servers open as many files as this process may
	if err == nil {
		err = command.Run()
	}
	stop()
	command.FatalIfErrorf(err)
}

func say(format string, args ...any) {
	fmt.Fprintln(os.Stderr, time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
