package bus

import (
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"xmppd/internal/testenv"
)

// recorder is a Handler, and a log, that keeps what it is told.
type recorder struct {
	mu         sync.Mutex
	link       *Link
	records    []string
	ups, downs int
	log        strings.Builder
}

func (r *recorder) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *recorder) Up(l *Link)     { r.locked(func() { r.link, r.ups = l, r.ups+1 }) }
func (r *recorder) Down(*Link)     { r.locked(func() { r.link, r.downs = nil, r.downs+1 }) }
func (r *recorder) Tick(time.Time) {}

func (r *recorder) Record(_ *Link, record []byte) {
	r.locked(func() { r.records = append(r.records, string(record)) })
}

func (r *recorder) Write(line []byte) (n int, err error) {
	r.locked(func() { n, err = r.log.Write(line) })
	return n, err
}

// await waits for a condition, which it checks under the lock.
func (r *recorder) await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for holds := false; ; time.Sleep(2 * time.Millisecond) {
		if r.locked(func() { holds = condition() }); holds {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// up waits for the nth link.
func (r *recorder) up(t *testing.T, nth int) (l *Link) {
	t.Helper()
	r.await(t, "a link is up", func() bool { l = r.link; return l != nil && r.ups >= nth })
	return l
}

type node struct {
	*Bus
	*recorder
}

// idle is a bus that is not connected. A test hands it messages and the time.
func idle(cfg Config) node {
	r := new(recorder)
	cfg.Handler, cfg.Log, cfg.About = r, slog.New(slog.NewTextHandler(r, nil)), func() About { return About{Host: cfg.Prefix} }
	return node{New(cfg), r}
}

// pair starts two nodes that cannot hear each other, since their prefixes are "a" and "b", and a bridge between them.
// carry is called from one goroutine, and returns what arrives for each message that a node sends.
func pair(t *testing.T, carry func(from string, message []byte) [][]byte) (a, b node) {
	url := testenv.NATS(t).URL()
	bridge, err := nats.Connect(url, nats.NoEcho())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(bridge.Close)
	_, err = bridge.Subscribe(">", func(m *nats.Msg) {
		from, rest, _ := strings.Cut(m.Subject, ".")
		for _, data := range carry(from, slices.Clone(m.Data)) {
			_ = bridge.Publish(map[string]string{"a": "b.", "b": "a."}[from]+rest, data) // a failure is one more loss
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return start(t, url, "a"), start(t, url, "b")
}

func start(t *testing.T, url, prefix string) node {
	n := idle(Config{URL: url, Prefix: prefix, Heartbeat: 250 * time.Millisecond})
	if err := n.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return n
}
