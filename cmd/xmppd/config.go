package main

import (
	"context"
	"fmt"
	"log/slog"
	"strings"

	"xmppd/internal/server"
)

type configCmd struct {
	Check configCheckCmd `cmd:"" help:"Check the settings, and the files that they name. Say what serve would warn of."`
	Print configPrintCmd `cmd:"" help:"Print the settings as TOML, with secrets hidden."`
}

type configCheckCmd struct {
	settingFlags
	File string `arg:"" optional:"" help:"Settings file; the same as --config."`
}

func (cmd *configCheckCmd) Run(ctx context.Context, c *console) error {
	if cmd.File != "" {
		cmd.Config = cmd.File
	}
	s, err := cmd.given().Load()
	if err != nil {
		return err
	}
	var warnings strings.Builder
	log := slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn, ReplaceAttr: withoutTime}))
	if err := server.Check(ctx, s, log); err != nil {
		return err
	}
	// An empty file is valid too, so say what the settings come to.
	database := "SQLite in " + s.DataDir
	if s.DB != "" {
		database = "MySQL"
	}
	verdict := fmt.Sprintf("The settings are valid: they serve %s on %s, with %s.\n", strings.Join(s.Domains, ", "), s.Listen, database)
	if warnings.Len() > 0 { // no failure, since the server would start, and `systemctl reload` depends on this command
		verdict += "But serve would warn:\n" + warnings.String()
	}
	_, err = fmt.Fprint(c.out, verdict)
	return err
}

func withoutTime(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}

type configPrintCmd struct{ settingFlags }

func (cmd *configPrintCmd) Run(c *console) error {
	s, err := cmd.given().Load()
	if err != nil {
		return err
	}
	_, err = fmt.Fprint(c.out, s.TOML())
	return err
}
