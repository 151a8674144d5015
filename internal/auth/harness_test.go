package auth

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/store"
)

// A world is an Authenticator over a real SQLite store, with the simplest of caches. It runs on one goroutine.
type world struct {
	*Authenticator
	t     testing.TB
	store *store.Store
	cache map[string]*account.Snapshot
	now   time.Time
	log   bytes.Buffer
	from  Channel
	agent string // the user agent's id
	steps string // for each Later of the last exchange: the first letter of its Need, or f for an Await; then + for a Record
}

const testIterations = 16

func newWorld(t testing.TB, options ...func(*Config)) *world {
	w := &world{t: t, cache: map[string]*account.Snapshot{}, now: time.Now(), from: from("192.0.2.1")}
	lim := limits.Default()
	lim.SCRAMIterations = testIterations
	cfg := Config{
		Domains: []string{"localhost"}, Accounts: w, Limits: limits.NewLive(lim), Metrics: new(metrics.Set),
		Now: func() time.Time { return w.now }, Log: slog.New(slog.NewTextHandler(&w.log, nil)),
	}
	var err error
	w.store, err = store.Open(t.Context(), store.Options{DataDir: t.TempDir(), Limits: cfg.Limits, Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { w.store.Close() })
	cfg.Store = w.store
	for _, option := range options {
		option(&cfg)
	}
	w.start(cfg)
	return w
}

func (w *world) start(cfg Config) {
	var err error
	w.Authenticator, err = New(w.t.Context(), cfg)
	check(w.t, err)
	w.t.Cleanup(w.Close)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func from(addr string) Channel { return Channel{Addr: netip.MustParseAddr(addr)} }

func (w *world) Cached(jid string) (*account.Snapshot, bool) {
	s, known := w.cache[jid]
	return s, known
}

func (w *world) Current(jid string) *account.Snapshot { return w.cache[jid] }

func (w *world) Load(ctx context.Context, jid string) (*account.Snapshot, error) {
	r, err := w.store.Load(ctx, jid)
	if err == nil {
		w.cache[jid] = account.NewSnapshot(r)
	} else if errors.Is(err, account.ErrNotFound) {
		w.cache[jid] = nil
	}
	return w.cache[jid], err
}

func (w *world) Changed(_ context.Context, changes ...account.Change) {
	for _, c := range changes {
		delete(w.cache, c.JID)
	}
}

// wrote takes the results of a write to the store.
func (w *world) wrote(c account.Change, err error) {
	w.t.Helper()
	check(w.t, err)
	w.Changed(w.t.Context(), c)
}

func (w *world) keys(password string) account.Credentials {
	c, err := Derive(password, testIterations)
	check(w.t, err)
	return c
}

func (w *world) add(name, password string) {
	w.wrote(w.store.Create(w.t.Context(), name+"@localhost", w.keys(password)))
}

func (w *world) remove(name string) {
	changes, err := w.store.Delete(w.t.Context(), name+"@localhost")
	check(w.t, err)
	w.Changed(w.t.Context(), changes...)
}

func (w *world) begin(mechanism string) *Exchange {
	w.steps = ""
	return w.Start(Request{Domain: "localhost", Mechanism: mechanism, Channel: w.from, Client: w.agent})
}

func (w *world) finish(r Result) Result {
	for r.Later != nil || r.Await != nil {
		if r.Await != nil {
			resumed := make(chan Result, 1)
			r.Await(func(next Result) { resumed <- next })
			w.steps, r = w.steps+"f", <-resumed
			continue
		}
		w.steps += string([...]byte{Read: 'r', Write: 'w', Compute: 'c'}[r.Needs])
		r = r.Later(w.t.Context())
	}
	if r.Record != nil {
		w.steps += "+"
		check(w.t, r.Record(w.t.Context()))
	}
	return r
}

func (w *world) send(x *Exchange, message string) Result { return w.finish(x.Step([]byte(message))) }

func (w *world) plain(name, password string) Result {
	return w.send(w.begin("PLAIN"), "\x00"+name+"\x00"+password)
}

// converse runs SCRAM up to the client's proof. The function that it returns sends that.
func (w *world) converse(mechanism string, client *scram.ClientConversation) func() Result {
	x := w.begin(mechanism)
	first, err := client.Step("")
	check(w.t, err)
	challenge := w.send(x, first)
	return func() Result {
		if challenge.Failure != "" {
			return challenge
		}
		final, err := client.Step(string(challenge.Data))
		check(w.t, err)
		r := w.send(x, final)
		if r.Account != nil {
			_, err = client.Step(string(r.Data))
			check(w.t, err) // the server's signature
		}
		return r
	}
}

func (w *world) client(kind *keyKind, name, password, authzid string) *scram.Client {
	client, err := kind.hash.NewClient(name, password, authzid)
	check(w.t, err)
	return client.WithMinIterations(1)
}

func (w *world) scram(kind *keyKind, name, password string) Result {
	return w.converse(kind.name, w.client(kind, name, password, "").NewConversation())()
}

// want checks for a failure's condition, or for the JID of a success.
func (w *world) want(r Result, outcome string) Result {
	w.t.Helper()
	got := r.Failure
	if r.Account != nil {
		got += r.Account.JID()
	}
	if got != outcome {
		w.t.Fatalf("got %q (%s), want %q", got, r.Text, outcome)
	}
	return r
}

func (w *world) wantSteps(steps string) {
	w.t.Helper()
	if w.steps != steps {
		w.t.Fatalf("the steps on workers were %q, want %q", w.steps, steps)
	}
}
