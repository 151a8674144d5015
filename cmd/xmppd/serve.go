package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"xmppd/internal/config"
	"xmppd/internal/logbuf"
	"xmppd/internal/server"
)

type serveCmd struct{ settingFlags }

func (serveCmd) Help() string {
	return `It needs no set-up. Each flag is also a key in the --config file, and a variable: --data-dir is XMPPD_DATA_DIR.
SIGHUP reloads limits, log level, certificates and database hosts. SIGTERM closes streams at a steady pace, and exits.

    xmppd serve --demo
    xmppd serve --domain example.org --tls-cert fullchain.pem --tls-key privkey.pem`
}

func (cmd *serveCmd) Run(ctx context.Context, c *console) error {
	sources := cmd.given()
	settings, err := sources.Load()
	if err != nil {
		return err
	}
	if settings.Demo {
		return serveDemo(ctx, c, sources)
	}
	return serve(ctx, c, sources, func(srv *server.Server, s config.Settings) error {
		go welcome(c.out, srv, s, cmd.Config) // an unread pipe must not hold up the server
		return nil
	})
}

// serve runs a server until ctx ends. It calls started once the server is serving.
func serve(ctx context.Context, c *console, sources config.Sources, started func(*server.Server, config.Settings) error) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	signal.Ignore(syscall.SIGPIPE) // or the end of a log collector would be ours too

	settings, err := sources.Load()
	if err != nil {
		return err
	}
	log, err := logbuf.Open(logbuf.Options{File: settings.LogFile, Fallback: c.err, JSON: settings.LogFormat == "json", Level: settings.LogLevel})
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		log.Close(ctx)
	}()
	slog.SetDefault(log.Logger) // for libraries

	srv, err := server.Start(ctx, settings, server.Options{
		Log: log.Logger, LogBuffer: log, Version: currentVersion(), Reread: sources.Load, OwnsProcess: true,
		Migrating: func(atMost time.Duration) { notify(log.Logger, moreTime(atMost)) },
	})
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w\nstop the other program, or choose other ports with --listen and --admin-listen", err)
	} else if err != nil {
		return err
	}
	logAddresses(log.Logger, srv, settings)
	if err := started(srv, settings); err != nil {
		srv.Close()
		return err
	}
	notify(log.Logger, daemon.SdNotifyReady)

	for ctx.Err() == nil {
		select {
		case <-hangUps:
			notify(log.Logger, daemon.SdNotifyReloading+"\n"+daemon.SdNotifyMonotonicUsec())
			_, _ = srv.Reload(ctx) // it logs the outcome
			notify(log.Logger, daemon.SdNotifyReady)
		case <-ctx.Done():
		}
	}
	notify(log.Logger, daemon.SdNotifyStopping+"\n"+moreTime(srv.DrainTimeout()))
	return drain(log.Logger, srv)
}

func drain(log *slog.Logger, srv *server.Server) error {
	deadline := time.Now().Add(srv.DrainTimeout())
	drained := make(chan struct{})
	go func() {
		srv.Drain(context.Background())
		close(drained)
	}()
	var problems []string
	select {
	case <-drained:
	case <-time.After(time.Until(deadline)):
	}
	// Work that is cancelled at the deadline lets the drain return too.
	if !time.Now().Before(deadline) {
		problems = append(problems, fmt.Sprintf("work unfinished, since drain-timeout (%s) has passed", srv.DrainTimeout()))
	}
	if lost := srv.Unsaved(); lost > 0 {
		problems = append(problems, fmt.Sprintf("%d messages lost, which could be neither delivered nor stored", lost))
	}
	if problems != nil {
		return errors.New("stopped with " + strings.Join(problems, ", and "))
	}
	log.Info("stopped")
	return nil
}

// notify does nothing unless systemd has asked for it.
func notify(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

// moreTime has systemd wait for a step, and a little longer, whatever the unit's timeouts are.
func moreTime(step time.Duration) string {
	return fmt.Sprint("EXTEND_TIMEOUT_USEC=", (step + 10*time.Second).Microseconds())
}

// logAddresses names the ports that were really bound, so that port 0 is of use.
func logAddresses(log *slog.Logger, srv *server.Server, s config.Settings) {
	attrs := []slog.Attr{slog.String("version", currentVersion()), slog.Any("domains", s.Domains)}
	for _, listener := range [][2]string{
		{"listen", srv.Addr()}, {"direct-tls-listen", srv.DirectTLSAddr()}, {"websocket-listen", srv.WebSocketAddr()},
		{"websocket-tls-listen", srv.WebSocketTLSAddr()}, {"component-listen", srv.ComponentAddr()}, {"admin-listen", srv.AdminAddr()},
	} {
		if listener[1] != "" {
			attrs = append(attrs, slog.String(listener[0], listener[1]))
		}
	}
	log.LogAttrs(context.Background(), slog.LevelInfo, "serving", attrs...)
}

// welcome says what to do next. A JSON log is read by a program, which may take standard output for part of it.
func welcome(out io.Writer, srv *server.Server, s config.Settings, file string) {
	if s.LogFormat == "json" {
		return
	}
	flags := ""
	switch {
	case file != "":
		flags = " --config " + file
	case s.DB != "":
		flags = " --db URL"
	case s.DataDir != config.Default().DataDir:
		flags = " --data-dir " + s.DataDir
	}
	text := fmt.Sprintf("\nxmppd is serving %s on %s. Ctrl-C stops it.\n\n", strings.Join(s.Domains, ", "), srv.Addr())
	text += fmt.Sprintf("  Add an account  %s user add ana@%s%s\n", invocation(), s.Domains[0], flags)
	text += "  Log in          with any XMPP client"
	if len(s.TLSCerts) == 0 {
		text += ", trusting the self-signed " + filepath.Join(s.DataDir, "tls.crt")
	}
	if srv.AdminAddr() != "" {
		text += fmt.Sprintf("\n  Dashboard       http://%s/, with the token in %s", reachable(srv.AdminAddr()), s.AdminTokenPath())
	}
	fmt.Fprint(out, text, "\n\n")
}

// invocation is what the user types to run this program, which may well not be on their PATH.
func invocation() string {
	if strings.Contains(os.Args[0], string(filepath.Separator)+"go-build") {
		return "go run ./cmd/xmppd"
	}
	return os.Args[0]
}
