package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"xmppd/internal/admin"
	"xmppd/internal/auth"
	"xmppd/internal/certs"
	"xmppd/internal/config"
	"xmppd/internal/store"
)

// Check tries the files that the settings name. It fails where serving would, and logs what Start would warn of.
// It writes nothing, and opens neither a port nor the database.
func Check(ctx context.Context, set config.Settings, log *slog.Logger) error {
	warnOfListeners(set, log)
	_, ticketErr := readTicketSecret(set.TLSTicketKeyFile)
	return errors.Join(
		certs.Check(set.TLSCerts, set.TLSKeys, set.DataDir, set.Domains, log),
		ticketErr,
		auth.CheckJWT(ctx, jwtConfig(set), log),
		checkAdminToken(set),
		checkLogFile(set.LogFile),
		checkDatabaseURL(set.DB),
		checkReadable("nats-credentials", set.NATSCredentials),
		checkReadable("nats-tls-ca", set.NATSTLSCA),
		checkReadable("nats-tls-cert", set.NATSTLSCert),
		checkReadable("nats-tls-key", set.NATSTLSKey),
	)
}

func checkDatabaseURL(url string) (err error) {
	if url != "" {
		_, err = store.ParseURL(url)
	}
	return err
}

func checkReadable(key, name string) error {
	if name == "" {
		return nil
	}
	if _, err := os.ReadFile(name); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// checkAdminToken leaves out the one in the data directory, which the server makes and only its user can read.
func checkAdminToken(set config.Settings) error {
	if set.AdminListen == "" || set.AdminTokenFile == "" {
		return nil
	}
	if _, err := admin.ReadToken(set.AdminTokenFile); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func checkLogFile(name string) error {
	if name == "" {
		return nil
	}
	err := unix.Access(name, unix.W_OK)
	if errors.Is(err, fs.ErrNotExist) {
		err = unix.Access(filepath.Dir(name), unix.W_OK)
	}
	if err != nil {
		return fmt.Errorf("log-file: cannot write to %s: %w", name, err)
	}
	return nil
}

func warnOfListeners(set config.Settings, log *slog.Logger) {
	if host, _, _ := net.SplitHostPort(set.ComponentListen); set.ComponentListen != "" && host != "localhost" {
		if ip := net.ParseIP(host); !ip.IsLoopback() && !ip.IsPrivate() {
			log.Warn("--component-listen has no TLS, and may be open to the internet; name a loopback or private address")
		}
	}
	if set.WebSocketListen != "" && !set.AllowPlaintext && len(set.ForwardedFrom) == 0 {
		log.Warn("nobody can log in on --websocket-listen without --forwarded-from or --allow-plaintext; for TLS use --websocket-tls-listen")
	}
}
