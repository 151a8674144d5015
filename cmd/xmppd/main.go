// Command xmppd is an XMPP presence server, with the tools to fill, tune and measure it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"reflect"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
)

// commands is the root of the command line. A command's Run method may ask for a context.Context, which ends at
// SIGINT or SIGTERM, and a *console.
type commands struct {
	Serve  serveCmd  `cmd:"" group:"Run:" help:"Run the server."`
	Status statusCmd `cmd:"" group:"Run:" help:"Show how a running server is doing."`
	Reload reloadCmd `cmd:"" group:"Run:" help:"Have a running server read its settings again."`
	Config configCmd `cmd:"" group:"Run:" help:"Check or print the settings that serve would use."`

	User   userCmd   `cmd:"" group:"Accounts:" help:"Manage accounts and their sessions. A running server sees a change within a second."`
	Import importCmd `cmd:"" group:"Accounts:" help:"Bring in users from ejabberd, Prosody, CSV or an export."`
	Export exportCmd `cmd:"" group:"Accounts:" help:"Write all accounts to an XEP-0227 file."`

	Sysctl sysctlCmd `cmd:"" group:"Tune and measure:" help:"Check, raise or restore the Linux limits for a number of connections."`
	Tsung  tsungCmd  `cmd:"" group:"Tune and measure:" help:"Seed accounts, and load-test a server with Tsung."`
	Bench  benchCmd  `cmd:"" group:"Tune and measure:" help:"Measure memory, CPU and latency of any XMPP server."`

	Version    versionCmd    `cmd:"" group:"Other:" help:"Print the version."`
	Completion completionCmd `cmd:"" group:"Other:" help:"Print a completion script for bash, zsh or fish."`

	DemoClients demoClientsCmd   `cmd:"" hidden:""`
	ShowVersion kong.VersionFlag `name:"version" hidden:""`
}

func newCommands() *commands {
	root := new(commands)
	root.Serve.init()
	root.Config.Check.init()
	root.Config.Print.init()
	return root
}

// console is a command's standard streams.
type console struct {
	in       io.Reader
	out, err io.Writer
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], &console{os.Stdin, os.Stdout, os.Stderr}))
}

// run returns the exit status: 1 if the command failed, 2 if it was misused.
func run(ctx context.Context, args []string, c *console) int {
	answered := false // by --help or --version
	parser := kong.Must(newCommands(),
		kong.Name("xmppd"),
		kong.Description("An XMPP presence server for millions of connections. To see it work:\n\n    xmppd serve --demo"),
		kong.Vars{"version": versionLine()},
		kong.Writers(c.out, c.err),
		kong.Exit(func(int) { answered = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 120}),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(c),
	)
	if len(args) > 0 && args[0] == completeWord {
		fmt.Fprint(c.out, strings.Join(complete(parser.Model.Node, args[1:]), "\n"))
		return 0
	}
	if len(args) == 0 || args[0] == "help" {
		args = append(args[min(1, len(args)):], "--help")
	}

	command, err := parser.Parse(args)
	if answered {
		return 0
	}
	if err != nil {
		name := "xmppd"
		if misuse, ok := errors.AsType[*kong.ParseError](err); ok && misuse.Context != nil && misuse.Context.Selected() != nil {
			name = misuse.Context.Selected().FullPath()
		}
		fmt.Fprintf(c.err, "xmppd: %v\nRun \"%s --help\" for usage.\n", err, name)
		return 2
	}
	if cmd, ok := reflect.TypeAssert[aimed](command.Selected().Target.Addr()); ok {
		err = aimAtInstalled(cmd, c)
	}
	if err == nil {
		err = command.Run()
	}
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			fmt.Fprintln(c.err, "xmppd:", line)
		}
		return 1
	}
	return 0
}
