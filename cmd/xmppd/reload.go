package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"xmppd/internal/admin"
)

type reloadCmd struct{ apiFlags }

func (reloadCmd) Help() string {
	return "Nobody is disconnected. If the settings have a fault, those in force stay, and it exits with 1. In a cluster, it reloads one node."
}

func (cmd *reloadCmd) Run(ctx context.Context, c *console) error {
	server, err := cmd.api()
	if err != nil {
		return err
	}
	done, err := call[admin.Reloaded](ctx, server, http.MethodPost, "reload", nil)
	if err != nil {
		return err
	}
	if len(done.Changed) > 0 {
		fmt.Fprintf(c.out, "Reloaded, with new values for %s.\n", strings.Join(done.Changed, ", "))
	} else {
		fmt.Fprintln(c.out, "Reloaded; no setting has a new value.")
	}
	if len(done.NeedRestart) > 0 {
		fmt.Fprintf(c.out, "These change only at a restart: %s.\n", strings.Join(done.NeedRestart, ", "))
	}
	return nil
}
