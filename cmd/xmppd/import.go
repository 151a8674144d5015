package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"

	"xmppd/internal/store"
	"xmppd/internal/transfer"
)

type importCmd struct {
	Sources []string `arg:"" name:"source" help:"An XEP-0227 file or a folder of them, a CSV file, or the mysql:// URL of an ejabberd database."`

	DryRun     bool   `help:"Read, check and count, but write nothing."`
	Overwrite  bool   `help:"Replace accounts that exist already, with all that they hold."`
	Domain     string `placeholder:"DOMAIN" help:"The domain of users whose source names none."`
	Encoding   string `placeholder:"NAME" help:"The code page of files that are not Unicode, such as windows-1251."`
	Iterations int    `placeholder:"N" help:"SCRAM iterations for plain passwords (default: 4096). The time they take grows in step."`

	AllowNoPassword  bool `help:"Take accounts that have no password, as for login with a JWT."`
	LiteralPasswords bool `help:"Take a password that looks like a hash as the text that its user logs in with."`
	dataFlags
}

func (cmd *importCmd) Help() string {
	return `Users keep their passwords, contacts and archives. It is safe to interrupt, to repeat, and to run while the server runs.

    xmppd import mysql://ejabberd:secret@localhost/ejabberd --domain example.org
    xmppd import /var/lib/xmppd/old
    xmppd import accounts.csv contacts.csv

A CSV file has the columns jid,password or jid,contact,name,group.`
}

func (cmd *importCmd) Run(ctx context.Context, c *console) error {
	settings, err := cmd.settings()
	if err != nil {
		return err
	}
	var db *store.Store
	if !cmd.DryRun {
		db, err = cmd.open(ctx, c, settings)
	} else if db, err = openToRead(ctx, c, settings); errors.Is(err, store.ErrEmpty) { // so that not even an empty database is left behind
		var scratch string
		if scratch, err = os.MkdirTemp("", "xmppd-dry-run"); err != nil {
			return err
		}
		defer os.RemoveAll(scratch)
		db, err = store.Open(ctx, store.Options{DataDir: scratch})
	}
	if err != nil {
		return err
	}
	defer db.Close()

	bar := newProgressBar(c)
	report, err := transfer.Import(ctx, db, cmd.Sources, transfer.Options{
		Domain: cmd.Domain, Encoding: cmd.Encoding, Overwrite: cmd.Overwrite, DryRun: cmd.DryRun, Iterations: cmd.Iterations,
		AllowNoPassword: cmd.AllowNoPassword, LiteralPasswords: cmd.LiteralPasswords,
		ArchiveAge: settings.Limits().ArchiveAge, ArchiveBytes: settings.Limits().ArchiveBytes,
		Problem: func(line string) {
			_ = bar.Clear()
			fmt.Fprintln(c.err, line)
		},
		Progress: func(done, total int64) { _ = bar.Set64(done * (barSteps - 1) / max(total, 1)) },
	})
	_ = bar.Clear()
	if report == nil {
		return err
	}
	report.Print(c.out)
	for _, domain := range report.Domains {
		if !slices.Contains(settings.Domains, domain) {
			fmt.Fprintf(c.out, "To let the users of %[1]s log in, serve with --domain %[1]s.\n", domain)
		}
	}
	if report.Present["accounts"] > 0 {
		fmt.Fprintln(c.out, "Accounts that were already there are unchanged; --overwrite replaces them.")
	}
	if cmd.DryRun {
		fmt.Fprintln(c.out, "This was a dry run: nothing was written.")
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted; run the same command again to finish")
	case err != nil:
		return fmt.Errorf("%w\nthe import is not complete; it is safe to run it again", err)
	case report.Partial > 0 && !cmd.DryRun:
		return fmt.Errorf("bad records, each named above: %d; accounts written without one of them: %d\n"+
			"mend them and import again with --overwrite, which replaces every account of the source", report.Bad, report.Partial)
	case report.Bad > 0:
		return fmt.Errorf("bad records, each named above: %d; mend them and import again", report.Bad)
	}
	return nil
}

// barSteps is never reached, because the total can still grow and a full bar would stop for good.
const barSteps = 10_000

// newProgressBar draws only on a terminal.
func newProgressBar(c *console) *progressbar.ProgressBar {
	w := io.Discard
	if c.errIsTerminal() {
		w = c.err
	}
	return progressbar.NewOptions64(barSteps, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription("Importing"),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
}
