package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"xmppd/internal/load/bench"
)

type benchCmd struct {
	bench.Options
	Publish bool `help:"Measure nothing, but give each user the PEP nodes that --phone needs: an avatar, a nickname and an OMEMO device list."`
	JSON    bool `name:"json" help:"Print the result as JSON."`
}

func (*benchCmd) Help() string {
	return "Seed the accounts first, with `xmppd tsung seed`. Memory per user and the cost of a cold login mean most on a " +
		"server that has just started. The run fails if one presence is missing."
}

func (cmd *benchCmd) Run(ctx context.Context, c *console) error {
	cmd.Progress = func(text string) { fmt.Fprintln(c.err, "bench:", text) }
	if cmd.Publish {
		return bench.Publish(ctx, cmd.Options)
	}
	result, err := bench.Run(ctx, cmd.Options)
	if cmd.JSON {
		encoder := json.NewEncoder(c.out)
		encoder.SetIndent("", "  ")
		return errors.Join(err, encoder.Encode(result))
	}
	fmt.Fprint(c.out, result)
	if err == nil {
		fmt.Fprintf(c.out, "No presence was missing or wrong in %d views of a contact.\n", result.Views)
	}
	return err
}
