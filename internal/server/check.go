package server

import (
	"context"
	"errors"
	"log/slog"

	"xmppd/internal/auth"
	"xmppd/internal/certs"
	"xmppd/internal/config"
)

// Check reads the certificates and keys that the settings name, as Start does. It fails where Start would, and logs what
// Start would warn of. It writes nothing, and opens neither a port nor the database.
func Check(ctx context.Context, set config.Settings, log *slog.Logger) error {
	warnOfListeners(set, log)
	_, ticketErr := readTicketSecret(set.TLSTicketKeyFile)
	return errors.Join(
		certs.Check(set.TLSCerts, set.TLSKeys, set.DataDir, set.Domains, log),
		ticketErr,
		auth.CheckJWT(ctx, jwtConfig(set), log),
	)
}

func warnOfListeners(set config.Settings, log *slog.Logger) {
	if set.WebSocketListen != "" && !set.AllowPlaintext && len(set.ForwardedFrom) == 0 {
		log.Warn("nobody can log in on --websocket-listen without --forwarded-from or --allow-plaintext; for TLS use --websocket-tls-listen")
	}
}
