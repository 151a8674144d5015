package main

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"xmppd/internal/account"
	"xmppd/internal/lab/peers"
	"xmppd/internal/limits"
	"xmppd/internal/load/bench"
	"xmppd/internal/load/client"
	"xmppd/internal/store"
)

const pageTurns = 200

// pastBody is that of the message that n others have followed.
func pastBody(n int) string {
	return fmt.Sprintf("%07d %s", n, strings.Repeat(".", client.ChatBytes-8))
}

// timeLastPages gives one user the small archive and another the large one, on one server.
func (cmd *messagesCmd) timeLastPages(ctx context.Context) (err error) {
	sizes := []int{cmd.Small, cmd.Large}
	database := peers.Options{Dir: filepath.Join(cmd.Dir, "pages"), Database: fmt.Sprintf("pages_%d_%d", cmd.Small, cmd.Large)}
	if database.DB, err = cmd.mariaDB(ctx); err != nil {
		return err
	}
	if err := cmd.seedOnce(database.Database, func() error { return seedArchives(ctx, database, sizes) }); err != nil {
		return err
	}
	x, err := cmd.serve(ctx, database, "xmppd", "--max-archive-size", "100GiB", "--max-archive-age", "87600h") // or it would prune them
	if err != nil {
		return err
	}
	defer x.Close()
	o := cmd.options(x.Addr())
	o.Users, o.PIDs = len(sizes), []int{x.PID()}
	times, err := bench.LastPages(ctx, o, pageTurns, pastBody(0))
	if err != nil {
		return err
	}
	small, large := times[0], times[1]
	fmt.Printf("| The last %d messages | Of %s | Of %s | Ratio |\n|---|---|---|---|\n", bench.PageSize, humanize.Comma(int64(cmd.Small)), humanize.Comma(int64(cmd.Large)))
	row := func(name string, small, large float64) {
		fmt.Printf("| %s, ms | %s | %s | %.2f |\n", name, figure(small), figure(large), large/small)
	}
	row("p50", small.P50Millis, large.P50Millis)
	row("p99", small.P99Millis, large.P99Millis)
	return save(&cmd.rig, "pages", times)
}

// seedArchives makes the database anew, with an account for each size.
func seedArchives(ctx context.Context, o peers.Options, sizes []int) error {
	if err := o.DB.Recreate(ctx, o.Database); err != nil {
		return err
	}
	st, err := store.Open(ctx, store.Options{URL: o.DB.URL(o.Database), Limits: limits.NewLive(limits.Default()), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	defer st.Close()
	for at, size := range sizes {
		dump := account.Dump{JID: names.JID(at + 1), Archive: past(names.JID(at+1), size, time.Now())}
		if dump.Credentials, err = names.Credentials(at + 1); err != nil {
			return err
		}
		if _, err := st.Import(ctx, []account.Dump{dump}, false); err != nil {
			return err
		}
	}
	return nil
}

// past is a message a second until end, from twenty others in turn.
func past(owner string, size int, end time.Time) iter.Seq2[account.Entry, error] {
	return func(yield func(account.Entry, error) bool) {
		for n := size - 1; n >= 0; n-- {
			key, from := account.KeyAt(end.Add(-time.Duration(n)*time.Second)), names.JID(100+n%20)+"/bench"
			xml := fmt.Sprintf("<message type='chat' id='%d' from='%s' to='%s'><body>%s</body></message>", n, from, owner, pastBody(n))
			if !yield(account.Entry{ID: key, Place: key, With: from, XML: xml, Archived: true}, nil) {
				return
			}
		}
	}
}
