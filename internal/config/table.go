package config

import (
	"slices"
	"strings"
	"time"
)

// Setting describes one field of Settings.
type Setting struct {
	Key     string // the flag without its dashes, and the TOML key
	Group   string
	Help    string
	Reloads bool // can change while serving
	value   value
}

// Env is the name of the setting's environment variable.
func (s Setting) Env() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(s.Key, "-", "_"))
}

// Form says what the setting takes.
func (s Setting) Form() Form { return s.value.form() }

// Value is the current value in TOML, with secrets hidden.
func (s Setting) Value() string { return s.value.shown() }

// Table lists every setting, bound to the fields of s. Those that most often need changing come first.
func (s *Settings) Table() []Setting {
	return slices.Concat(group("Basics",
		fixed("domain", list(&s.Domains, domain), "Domain to serve: the part of an address after the @."),
		fixed("listen", one(&s.Listen, address), "Address for clients. With a domain other than localhost, the default is :5222."),
		fixed("data-dir", one(&s.DataDir, directory), "Directory for the SQLite database, the admin token and a self-signed certificate."),
		live("db", one(&s.DB, databaseURL), "MySQL or MariaDB, as mysql://user:password@host:3306/name. Without it, SQLite in the data directory."),
		live("tls-cert", list(&s.TLSCerts, file), "PEM certificate chain; several are chosen by SNI. Without one, a self-signed certificate is made."),
		live("tls-key", list(&s.TLSKeys, file), "PEM private key of each certificate, in the same order."),
		fixed("allow-plaintext", one(&s.AllowPlaintext, boolean), "Allow login without TLS."),
		fixed("allow-registration", one(&s.AllowRegistration, boolean), "Let anyone sign up from a client (XEP-0077)."),
		fixed("allow-legacy-auth", one(&s.AllowLegacyAuth, boolean), "Allow the old jabber:iq:auth login (XEP-0078)."),
		fixed("no-channel-binding", one(&s.NoChannelBinding, boolean), "Withhold the -PLUS mechanisms and bound FAST tokens, for clients that give up when their binding is refused."),
		fixed("disable", list(&s.Disabled, feature), "Features to switch off, with commas between: archive, push."),
		fixed("demo", one(&s.Demo, boolean), "Run in a temporary directory, with a few hundred clients that change presence."),
	), group("More listeners",
		fixed("direct-tls-listen", one(&s.DirectTLSListen, optional(address)), "Address for clients that start with TLS (XEP-0368)."),
		fixed("websocket-listen", one(&s.WebSocketListen, optional(address)), "Address for WebSocket clients without TLS, as behind a proxy."),
		fixed("websocket-tls-listen", one(&s.WebSocketTLSListen, optional(address)), "Address for WebSocket clients with TLS."),
		fixed("websocket-url", one(&s.WebSocketURL, optional(link("wss", "ws"))), "Public WebSocket URL to name in host-meta (XEP-0156)."),
		fixed("proxy-from", list(&s.ProxyFrom, network), "Address or network of a proxy that sends the PROXY protocol."),
		fixed("forwarded-from", list(&s.ForwardedFrom, network), "Address or network of an HTTP proxy whose X-Forwarded-For and X-Forwarded-Proto are believed."),
		fixed("tls-ticket-key-file", one(&s.TLSTicketKeyFile, optional(file)), "Secret that nodes share, so that a TLS session resumes on any of them."),
	), group("Components",
		fixed("component-listen", one(&s.ComponentListen, optional(address)), "Address for bots, gateways and back ends (XEP-0114). It has no TLS, so keep it on loopback or a private network."),
		live("component", list(&s.Components, component), "Domain that a component may serve, and its secret."),
	), group("Push",
		fixed("push-includes", list(&s.PushIncludes, choice("PART", "sender", "body")), "What a push notification may tell of a message: sender or body."),
		fixed("push-webhook-url", one(&s.PushWebhookURL, optional(link("https", "http"))), "URL that is told of unread messages, for a back end that wakes devices itself. It needs webhook-secret."),
	), group("Operation",
		fixed("admin-listen", one(&s.AdminListen, optional(address)), "Address for health, metrics, the API and the dashboard. Empty turns them off."),
		fixed("admin-token-file", one(&s.AdminTokenFile, optional(file)), "File with the admin token, made if it is missing. Without it, admin.token in the data directory."),
		fixed("admin-host", list(&s.AdminHosts, hostName), "Name by which the API and the dashboard may be reached, besides localhost and IP addresses."),
		fixed("webhook-url", one(&s.WebhookURL, optional(link("https", "http"))), "URL that receives batches of presence changes."),
		fixed("webhook-secret", one(&s.WebhookSecret, secret), "Key that signs each batch, for webhook-url and push-webhook-url."),
		live("log-level", one(&s.LogLevel, level), "Least level to log: debug, info, warn or error."),
		fixed("log-format", one(&s.LogFormat, choice("FORMAT", "text", "json")), "Form of a log line: text or json."),
		fixed("log-file", one(&s.LogFile, optional(file)), "File to append the log to, opened again on each reload. Without it, standard error."),
		live("drain-timeout", one(&s.DrainTimeout, duration(time.Second)), "Time from SIGTERM to exit, within which streams are closed at a steady pace."),
		live("drain-redirect", one(&s.DrainRedirect, optional(redirect)), "Host that a draining server sends its clients to (see-other-host)."),
		fixed("loops", one(&s.Loops, between(0, 256)), "Event loops. 0 is one for each core but one, which is left to the workers and the collector."),
		fixed("cache-size", one(&s.CacheSize, size(0)), "Memory for cached accounts and rosters. 0 takes a share of the host's memory."),
	), group("Login with a JWT",
		fixed("jwt-key-file", one(&s.JWTKeyFile, optional(file)), "PEM or JWK file with the keys that tokens are checked against."),
		fixed("jwt-jwks-url", one(&s.JWTJWKSURL, optional(link("https", "http"))), "URL of the key set that tokens are checked against."),
		fixed("jwt-issuer", one(&s.JWTIssuer, text), "The iss that a token must have."),
		fixed("jwt-audience", one(&s.JWTAudience, text), "The aud that a token must have."),
		fixed("jwt-algorithms", list(&s.JWTAlgorithms, algorithm), "Signature algorithm to accept."),
		fixed("jwt-password-accounts", one(&s.JWTPasswordAccounts, boolean), "Let a token open an account that has a password."),
	), group("Cluster",
		fixed("nats", one(&s.NATS, natsURL), "NATS servers that join this node to others, as nats://host:4222, with commas between."),
		fixed("nats-credentials", one(&s.NATSCredentials, optional(file)), "NATS credentials file."),
		fixed("nats-tls-ca", one(&s.NATSTLSCA, optional(file)), "PEM authority that signed the NATS servers' certificates."),
		fixed("nats-tls-cert", one(&s.NATSTLSCert, optional(file)), "PEM certificate to show to NATS."),
		fixed("nats-tls-key", one(&s.NATSTLSKey, optional(file)), "PEM private key of that certificate."),
		fixed("nats-prefix", one(&s.NATSPrefix, subject), "Start of every subject, so that several clusters can share NATS."),
	), s.limitsTable())
}

func (s *Settings) limitsTable() []Setting {
	l, positive, wait := &s.Limit, between(1, maxCount), duration(time.Millisecond)
	return group("Limits",
		live("max-stanza-size-before-login", one(&l.StanzaBytesBeforeLogin, size(512)), "Largest stanza before login."),
		live("max-stanza-size", one(&l.StanzaBytes, size(512)), "Largest stanza after login."),
		live("max-presence-size", one(&l.PresenceBytes, size(128)), "Largest presence."),
		live("max-id-size", one(&l.IDBytes, size(64)), "Longest id of a stanza."),
		live("max-depth", one(&l.Depth, between(4, 10_000)), "Deepest nesting of elements in a stanza."),
		live("max-attributes", one(&l.Attributes, between(8, 10_000)), "Most attributes on an element."),
		live("login-timeout", one(&l.LoginTimeout, wait), "Time to log in. While the node is short of room, 10 s at most."),
		live("max-login-attempts", one(&l.LoginAttempts, positive), "Failed or unfinished logins on one stream."),
		live("stanza-rate", one(&l.StanzaRate, positive), "Stanzas a second from a stream. A faster one is read more slowly."),
		live("stanza-burst", one(&l.StanzaBurst, positive), "Stanzas from a stream in one burst."),
		live("byte-rate", one(&l.ByteRate, size(1)), "Input a second from a stream. A faster one is read more slowly."),
		live("byte-burst", one(&l.ByteBurst, size(512)), "Input from a stream in one burst."),
		live("max-input-size", one(&l.InputBytes, size(512)), "Unprocessed input of a stream. Past it, reading pauses."),
		live("max-output-size", one(&l.OutputBytes, size(512)), "Unsent and unacknowledged output of a stream. An account may have four times this."),
		live("max-buffer-size", one(&l.BufferBytes, orZero(size(64<<10))),
			"Half-read input, queued output and handshakes of all streams together. 0 grows with the users that the host can hold."),
		live("max-stored-size", one(&l.StoredBytes, size(0)), "Stored XML of an account: offline messages, PEP, vCard and private storage."),
		live("max-resources", one(&l.Resources, positive), "Resources of an account."),
		live("max-contacts", one(&l.Contacts, positive), "Contacts of an account, and entries in its block list."),
		live("max-roster-size", one(&l.RosterBytes, size(512)),
			"Roster of an account as it is sent, and likewise its block list. A larger one, as from an import or the API, still loads and can shrink."),
		live("max-requests", one(&l.Requests, positive), "Subscription requests waiting for an account."),
		live("max-offline-messages", one(&l.OfflineMessages, between(0, maxCount)), "Offline messages of an account."),
		live("max-archive-age", one(&l.ArchiveAge, duration(time.Second)), "How long an archive keeps a message. One that waits for delivery does not expire."),
		live("max-archive-size", one(&l.ArchiveBytes, size(512)), "Archive of an account. Past it, the oldest messages go."),
		live("max-unwritten-size", one(&l.UnwrittenBytes, size(512)),
			"Messages of all accounts together that wait for the database. Past it, those that cannot be delivered at once are refused."),
		live("page-size", one(&l.PageSize, positive), "Results in a page, unless the client asks for another number."),
		live("max-page-size", one(&l.MaxPageSize, positive), "Results in a page at most."),
		live("max-push-services", one(&l.PushServices, positive), "Push registrations of an account."),
		live("max-directed-targets", one(&l.DirectedTargets, positive), "Targets of a resource's directed presence."),
		live("max-foreign-presence", one(&l.ForeignPresence, positive),
			"Available addresses of components that are noted for a resource, to show them as unavailable when their component is lost."),
		live("max-component-output-size", one(&l.ComponentOutputBytes, size(512)),
			"Unsent stanzas for a component's connection, and no more than a sixteenth of max-buffer-size. Past it, senders are told to wait."),
		live("max-connections", one(&l.Connections, between(0, maxCount)), "Client connections. 0 is as many as the host allows."),
		live("max-pending-per-address", one(&l.PendingPerAddress, positive), "Streams from one address that have not logged in yet."),
		live("max-failed-logins-per-address", one(&l.FailedLoginsPerAddress, positive), "Failed logins a minute from one address."),
		live("max-failed-logins-per-account", one(&l.FailedLoginsPerAccount, positive), "Failed logins a minute to one account."),
		live("max-registrations-per-address", one(&l.RegistrationsPerAddress, positive), "Sign-ups an hour from one address."),
		live("probe-after", one(&l.ProbeAfter, wait), "Silence after which a client is probed."),
		live("probe-after-inactive", one(&l.ProbeAfterInactive, wait), "The same for a client that has said it is inactive (XEP-0352)."),
		live("probe-timeout", one(&l.ProbeTimeout, wait), "Time to acknowledge a probe."),
		live("resume-timeout", one(&l.ResumeTimeout, wait), "Time to resume a dropped stream (XEP-0198)."),
		live("push-resume-timeout", one(&l.PushResumeTimeout, wait), "The same for a stream that has enabled push (XEP-0357)."),
		live("sql-timeout", one(&l.SQLTimeout, wait), "Time for one SQL call."),
		live("queue-timeout", one(&l.QueueTimeout, wait), "Longest wait for a worker, after which the client is told to try later."),
		live("outage-grace", one(&l.OutageGrace, duration(0)), "How long cached accounts can log in while the database is unreachable."),
		live("scram-iterations", one(&l.SCRAMIterations, between(4096, 10_000_000)), "Iterations for the keys of a new password."), // RFC 7677 §4
	)
}

func fixed(key string, v value, help string) Setting { return Setting{Key: key, Help: help, value: v} }

func live(key string, v value, help string) Setting {
	return Setting{Key: key, Help: help, Reloads: true, value: v}
}

func group(name string, settings ...Setting) []Setting {
	for i := range settings {
		settings[i].Group = name
	}
	return settings
}
