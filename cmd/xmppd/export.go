package main

import (
	"context"
	"io"

	"xmppd/internal/transfer"
)

type exportCmd struct {
	File string `arg:"" help:"The XEP-0227 file to write, with mode 0600; - for standard output."`

	DryRun bool   `help:"Read and count, but write nothing."`
	Domain string `placeholder:"DOMAIN" help:"Export only this domain."`
	dataFlags
}

func (cmd *exportCmd) Help() string {
	return "The file holds all accounts as they were at one moment, even while the server runs. Guard it: it has their keys and messages."
}

func (cmd *exportCmd) Run(ctx context.Context, c *console) error {
	settings, err := cmd.existing()
	if err != nil {
		return err
	}
	db, err := openToRead(ctx, c, settings)
	if err != nil {
		return err
	}
	defer db.Close()

	var counts transfer.Counts
	summary, heading := c.out, "exported"
	switch {
	case cmd.DryRun:
		heading = "to export"
		counts, err = transfer.Export(ctx, db, io.Discard, cmd.Domain)
	case cmd.File == "-":
		summary = c.err
		counts, err = transfer.Export(ctx, db, c.out, cmd.Domain)
	default:
		counts, err = transfer.ExportFile(ctx, db, cmd.File, cmd.Domain)
	}
	if err != nil {
		return err
	}
	counts.Print(summary, heading)
	return nil
}
