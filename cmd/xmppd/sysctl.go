package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"xmppd/sysctl"
)

type sysctlCmd struct {
	Check  sysctlCheckCmd  `cmd:"" help:"Compare this host's limits with what a number of connections needs."`
	Apply  sysctlApplyCmd  `cmd:"" help:"Raise the limits that fall short, now and for later boots."`
	Revert sysctlRevertCmd `cmd:"" help:"Undo every apply."`
}

type hostFlags struct {
	Root string `placeholder:"DIR" help:"Work on the files under DIR instead of the running system."`
	JSON bool   `name:"json" help:"Print JSON."`
}

type needFlags struct {
	Connections int         `required:"" placeholder:"N" help:"Connections that the host should hold at once."`
	Role        sysctl.Role `enum:"server,loadgen" default:"server" help:"server, or loadgen for a host that runs Tsung."`
	TLS         bool        `name:"tls" help:"Count the memory of users with TLS."`
	Loopback    bool        `help:"With --role loadgen: the server is on this host, so all of 127.0.0.0/8 can be a source."`
	PID         int         `name:"pid" placeholder:"PID" help:"Process whose descriptor and memory limits count, such as a running server."`
	hostFlags
}

func (f *needFlags) options() sysctl.Options {
	o := sysctl.Options{Connections: f.Connections, Role: f.Role, TLS: f.TLS, Loopback: f.Loopback, PID: f.PID, Root: f.Root}
	if o.Role == sysctl.LoadGen && o.PID == 0 && o.Root == "" {
		o.PID = os.Getppid() // Tsung would inherit the shell's soft limit; ours was raised by the Go runtime
	}
	return o
}

type sysctlCheckCmd struct{ needFlags }

func (cmd *sysctlCheckCmd) Run(c *console) error {
	report, err := sysctl.Check(cmd.options())
	if err != nil {
		return err
	}
	if cmd.JSON {
		err = json.NewEncoder(c.out).Encode(report)
	} else {
		_, err = fmt.Fprint(c.out, report)
	}
	if err == nil && !report.OK {
		return fmt.Errorf(`the host falls short of %d connections; "xmppd sysctl apply" with the same flags raises what it can`, cmd.Connections)
	}
	return err
}

type sysctlApplyCmd struct {
	needFlags
	DryRun bool `help:"Say what would change, and change nothing."`
}

func (cmd *sysctlApplyCmd) Run(c *console) error {
	changes, err := sysctl.Apply(cmd.options(), cmd.DryRun)
	return cmd.report(c, changes, cmd.DryRun, err)
}

type sysctlRevertCmd struct {
	hostFlags
	DryRun bool `help:"Say what would change, and change nothing."`
}

func (cmd *sysctlRevertCmd) Run(c *console) error {
	changes, err := sysctl.Revert(cmd.Root, cmd.DryRun)
	return cmd.report(c, changes, cmd.DryRun, err)
}

// report prints the changes even after an error, since those before it have been made.
func (f *hostFlags) report(c *console, changes []sysctl.Change, dryRun bool, err error) error {
	if err != nil && len(changes) == 0 {
		return err
	}
	if slices.ContainsFunc(changes, func(change sysctl.Change) bool { return change.Problem != "" }) {
		err = errors.Join(err, errors.New("some limits could not be changed"))
	}
	if f.JSON {
		return errors.Join(err, json.NewEncoder(c.out).Encode(struct {
			DryRun  bool            `json:"dry_run"`
			Changes []sysctl.Change `json:"changes"`
		}{dryRun, append([]sysctl.Change{}, changes...)}))
	}
	for _, change := range changes {
		fmt.Fprintln(c.out, change)
	}
	switch {
	case len(changes) == 0:
		fmt.Fprintln(c.out, "There is nothing to change.")
	case dryRun:
		fmt.Fprintln(c.out, "This was a dry run: nothing has changed.")
	default:
		fmt.Fprintln(c.out, "Under systemd, follow with: systemctl daemon-reload && systemctl try-restart xmppd")
	}
	return err
}
