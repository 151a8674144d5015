package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/store"
)

// dataFlags is embedded by each command that touches the server's data.
type dataFlags struct {
	configFlag
	DataDir string `placeholder:"DIR" help:"The server's data directory; without it, xmppd-data ($$XMPPD_DATA_DIR)."`
	DB      string `name:"db" placeholder:"URL" help:"mysql://user:password@host:3306/name; without it, SQLite in the data directory ($$XMPPD_DB)."`
}

func (f *dataFlags) settings() (config.Settings, error) {
	return f.sources(map[string]string{"data-dir": f.DataDir, "db": f.DB}).Load()
}

// open opens the store that the settings name, and says so if that makes it. The caller closes it.
func (f *dataFlags) open(ctx context.Context, c *console, s config.Settings) (*store.Store, error) {
	if err := checkOwner(f.Config, s); err != nil {
		return nil, err
	}
	st, err := store.Open(ctx, storeOptions(s, c))
	if err == nil && st.Created() {
		fmt.Fprintf(c.err, "Made a new database in %s.\n", s.Database())
	}
	return st, err
}

// openToRead changes nothing, so it works on a replica too.
func openToRead(ctx context.Context, c *console, s config.Settings) (*store.Store, error) {
	options := storeOptions(s, c)
	options.ReadOnly = true
	st, err := store.Open(ctx, options)
	if errors.Is(err, store.ErrEmpty) {
		err = fmt.Errorf("%s: %w; %s", s.Database(), store.ErrEmpty, nameTheServer)
	}
	return st, err
}

const nameTheServer = "give the --config, --data-dir or --db that the server uses"

// existing is settings for a command that has no use for a new, empty database: most likely it was run in the wrong place.
func (f *dataFlags) existing() (config.Settings, error) {
	s, err := f.settings()
	if err == nil && s.DB == "" {
		if _, err := os.Stat(s.DataDir); errors.Is(err, fs.ErrNotExist) {
			return s, fmt.Errorf("there is no data directory %s; %s", s.DataDir, nameTheServer)
		}
	}
	return s, err
}

func storeOptions(s config.Settings, c *console) store.Options {
	log := slog.New(slog.NewTextHandler(c.err, &slog.HandlerOptions{Level: slog.LevelWarn}))
	return store.Options{URL: s.DB, DataDir: s.DataDir, Limits: limits.NewLive(s.Limits()), Log: log, NoArchive: !s.Has(config.Archive), Progress: func(moved, total int) {
		fmt.Fprintf(c.err, "Migrating the database: %d of %d offline messages.\n", moved, total)
	}}
}

// hasData reports whether opening the store would find a database, and not make one.
func hasData(s config.Settings) bool { return s.DB != "" || store.HasSQLite(s.DataDir) }
