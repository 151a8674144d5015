// Package config holds the settings of `xmppd serve`, and reads them from a TOML file, the environment and flags.
//
// One table (table.go) names every setting. Flags, variables, keys, help and docs/settings.md all derive from it.
package config

import (
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"xmppd/internal/limits"
)

// Settings is everything that an operator can choose. The table says what each field means.
type Settings struct {
	Domains []string // normalised
	Listen  string
	DataDir string
	DB      string

	AllowPlaintext    bool
	AllowRegistration bool
	AllowLegacyAuth   bool
	NoChannelBinding  bool
	Disabled          []string

	TLSCerts         []string
	TLSKeys          []string
	TLSTicketKeyFile string

	DirectTLSListen    string
	WebSocketListen    string
	WebSocketTLSListen string
	WebSocketURL       string
	ProxyFrom          []netip.Prefix
	ForwardedFrom      []netip.Prefix

	ComponentListen string
	Components      []Component

	PushIncludes   []string
	PushWebhookURL string

	AdminListen    string // empty: no admin port
	AdminTokenFile string
	AdminHosts     []string
	WebhookURL     string
	WebhookSecret  string

	LogLevel  slog.Level
	LogFormat string
	LogFile   string

	Loops         int
	CacheSize     int // bytes
	DrainTimeout  time.Duration
	DrainRedirect string
	Demo          bool

	JWTKeyFile          string
	JWTJWKSURL          string
	JWTIssuer           string
	JWTAudience         string
	JWTAlgorithms       []string
	JWTPasswordAccounts bool

	NATS            string
	NATSCredentials string
	NATSTLSCA       string
	NATSTLSCert     string
	NATSTLSKey      string
	NATSPrefix      string

	Limit limits.Limits
}

// The features that can be switched off.
const (
	Archive = "archive"
	Push    = "push"
)

// Has reports whether a feature is on.
func (s Settings) Has(feature string) bool {
	return !slices.Contains(strings.Split(strings.Join(s.Disabled, ","), ","), feature)
}

// Component is a domain that an external program may serve (XEP-0114).
type Component struct{ Domain, Secret string }

// Default returns the settings of a server that was told nothing.
func Default() Settings {
	return Settings{
		Domains:       []string{"localhost"},
		Listen:        "127.0.0.1:5222",
		DataDir:       "xmppd-data",
		AdminListen:   "127.0.0.1:5280",
		LogFormat:     "text",
		DrainTimeout:  30 * time.Second,
		JWTAlgorithms: []string{"RS256", "ES256", "EdDSA"},
		NATSPrefix:    "xmppd",
		Limit:         limits.Default(),
	}
}

// Limits returns the bounds that clients can run into.
func (s Settings) Limits() limits.Limits { return s.Limit }

// AdminTokenPath is the file that holds the admin port's token.
func (s Settings) AdminTokenPath() string {
	if s.AdminTokenFile != "" {
		return s.AdminTokenFile
	}
	return filepath.Join(s.DataDir, "admin.token")
}

// Reloaded returns s with those settings of next that can change while serving. It also returns their keys, and the
// keys of the differences that were left out because they need a restart.
func (s Settings) Reloaded(next Settings) (merged Settings, changed, needRestart []string) {
	theirs := next.Table()
	for i, ours := range s.Table() {
		switch {
		case ours.value.toml() == theirs[i].value.toml():
		case ours.Reloads:
			ours.value.copyFrom(theirs[i].value)
			changed = append(changed, ours.Key)
		default:
			needRestart = append(needRestart, ours.Key)
		}
	}
	return s, changed, needRestart
}

// Database says where the accounts are, with no secret.
func (s Settings) Database() string {
	if s.DB != "" {
		return databaseURL.hide(s.DB)
	}
	if dir, err := filepath.Abs(s.DataDir); err == nil {
		return dir
	}
	return s.DataDir
}
