package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"strings"

	"xmppd/internal/store"
)

type configCmd struct {
	Check configCheckCmd `cmd:"" help:"Check the settings, and the files that they name."`
	Print configPrintCmd `cmd:"" help:"Print the settings as TOML, with secrets hidden."`
}

type configCheckCmd struct {
	settingFlags
	File string `arg:"" optional:"" help:"Settings file; the same as --config."`
}

func (cmd *configCheckCmd) Run(c *console) error {
	if cmd.File != "" {
		cmd.Config = cmd.File
	}
	s, err := cmd.given().Load()
	if err != nil {
		return err
	}
	var errs []error
	if s.DB != "" {
		_, err := store.ParseURL(s.DB)
		errs = append(errs, err)
	}
	for i, cert := range s.TLSCerts {
		if _, err := tls.LoadX509KeyPair(cert, s.TLSKeys[i]); err != nil {
			errs = append(errs, fmt.Errorf("tls-cert %s: %w", cert, err))
		}
	}
	for _, named := range [][2]string{
		{"tls-ticket-key-file", s.TLSTicketKeyFile}, {"jwt-key-file", s.JWTKeyFile}, {"nats-credentials", s.NATSCredentials},
		{"nats-tls-ca", s.NATSTLSCA}, {"nats-tls-cert", s.NATSTLSCert}, {"nats-tls-key", s.NATSTLSKey},
	} {
		if named[1] == "" {
			continue
		}
		if _, err := os.ReadFile(named[1]); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", named[0], err))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	// An empty file is valid too, so say what the settings come to.
	database := "SQLite in " + s.DataDir
	if s.DB != "" {
		database = "MySQL"
	}
	_, err = fmt.Fprintf(c.out, "The settings are valid: they serve %s on %s, with %s.\n", strings.Join(s.Domains, ", "), s.Listen, database)
	return err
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
