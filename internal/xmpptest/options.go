package xmpptest

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/store"
)

// What every server and account has unless an Option says otherwise.
const (
	Domain   = "localhost"
	Password = "correct horse"
)

const iterations = 4096 // the fewest that clients accept

var credentials = sync.OnceValue(func() account.Credentials { return must(auth.Derive(Password, iterations)) })

// Option changes how a server starts.
type Option func(*plan)

type plan struct {
	config.Settings
	Certificate
	accounts  map[string]*account.Dump
	fakeClock bool
	memory    int
}

// Set edits the settings. They start as the defaults, but with plaintext allowed and every port free.
func Set(edit func(*config.Settings)) Option { return func(p *plan) { edit(&p.Settings) } }

// All is several options as one.
func All(options ...Option) Option {
	return func(p *plan) {
		for _, option := range options {
			option(p)
		}
	}
}

// Limits edits the limits.
func Limits(edit func(*limits.Limits)) Option { return func(p *plan) { edit(&p.Limit) } }

// Unthrottled lifts the limits on the rate of a stream's input.
func Unthrottled() Option {
	return Limits(func(l *limits.Limits) { l.StanzaRate, l.StanzaBurst, l.ByteRate, l.ByteBurst = 1e6, 1e6, 1<<30, 1<<30 })
}

// Domains names the domains to serve.
func Domains(domains ...string) Option { return func(p *plan) { p.Domains = domains } }

// RequireTLS forbids plaintext, and makes StartTLS the clients' transport.
func RequireTLS() Option { return func(p *plan) { p.AllowPlaintext = false } }

// Database uses MySQL, as from testenv.MariaDB(t).URL(t). An empty url means SQLite.
func Database(url string) Option { return func(p *plan) { p.DB = url } }

// DataDir keeps the data in dir, so that a later server finds it.
func DataDir(dir string) Option { return func(p *plan) { p.DataDir = dir } }

// BehindProxy expects a PROXY header on each connection: see Endpoint.From.
func BehindProxy() Option {
	return func(p *plan) { p.ProxyFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} }
}

// FakeClock stops the server's time, except for Server.Advance.
func FakeClock() Option { return func(p *plan) { p.fakeClock = true } }

// MemoryCap has the kernel refuse a Process more than that many bytes of memory, which would end it.
func MemoryCap(bytes int) Option { return func(p *plan) { p.memory = bytes } }

// Users makes accounts with Password. A name is "ana" or "ana@other.example".
func Users(names ...string) Option {
	return func(p *plan) {
		for _, name := range names {
			p.account(name)
		}
	}
}

// Account makes an account and edits what it holds.
func Account(name string, edit func(*account.Dump)) Option {
	return func(p *plan) { edit(p.account(name)) }
}

// Related makes two accounts that list each other. state is user's, and contact's is its Mirror.
func Related(user, contact string, state account.State) Option {
	return func(p *plan) {
		a, b := p.account(user), p.account(contact)
		a.Contacts = append(a.Contacts, account.Contact{JID: b.JID, State: state | account.Listed})
		b.Contacts = append(b.Contacts, account.Contact{JID: a.JID, State: Mirror(state) | account.Listed})
	}
}

// Mutual makes accounts that all see each other's presence.
func Mutual(names ...string) Option {
	return func(p *plan) {
		for i, name := range names {
			for _, other := range names[:i] {
				Related(name, other, account.Both)(p)
			}
		}
	}
}

// Mirror is a subscription as the other side holds it.
func Mirror(state account.State) (mirrored account.State) {
	for ours, theirs := range map[account.State]account.State{
		account.To: account.From, account.From: account.To,
		account.PendingOut: account.PendingIn, account.PendingIn: account.PendingOut,
	} {
		if state.Has(ours) {
			mirrored |= theirs
		}
	}
	return mirrored
}

func (p *plan) account(name string) *account.Dump {
	jid := JID(name)
	if p.accounts[jid] == nil {
		p.accounts[jid] = &account.Dump{JID: jid, Credentials: credentials()}
	}
	return p.accounts[jid]
}

// prepare applies the options, and writes the certificate and the accounts.
func prepare(t testing.TB, options []Option) *plan {
	t.Helper()
	p := &plan{Settings: config.Default(), accounts: map[string]*account.Dump{}}
	p.Listen, p.DirectTLSListen, p.WebSocketListen, p.AdminListen = anyPort, anyPort, anyPort, anyPort
	p.DataDir, p.AllowPlaintext, p.Limit.SCRAMIterations = t.TempDir(), true, iterations
	p.Loops = 2 // so that stanzas cross between loops on any machine
	for _, option := range options {
		option(p)
	}
	if len(p.TLSCerts) == 0 {
		p.Certificate = NewCertificate(t, t.TempDir(), p.Domains...)
		p.TLSCerts, p.TLSKeys = []string{p.Cert}, []string{p.Key}
	}
	if len(p.accounts) > 0 {
		if err := p.seed(); err != nil {
			t.Fatalf("making the accounts: %v", err)
		}
	}
	return p
}

func (p *plan) seed() error {
	ctx, patient := context.Background(), limits.Default()
	patient.SQLTimeout = Patience
	st, err := store.Open(ctx, store.Options{URL: p.DB, DataDir: p.DataDir, Limits: limits.NewLive(patient), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	defer st.Close()
	var dumps []account.Dump
	for _, jid := range slices.Sorted(maps.Keys(p.accounts)) {
		dumps = append(dumps, *p.accounts[jid])
	}
	_, err = st.Import(ctx, dumps, false)
	return err
}

func (p *plan) endpoint(t testing.TB, node Node) Endpoint {
	if !p.AllowPlaintext {
		return At(t, node).Over(StartTLS)
	}
	return At(t, node)
}
