// Package bus turns core NATS, which delivers at most once, into a list of live nodes and an ordered, reliable link
// to each. It knows no XMPP.
//
// A node announces itself on PREFIX.all and is written to on PREFIX.node.ID. Nothing else is ever in a subject.
// One goroutine receives and keeps time, and makes every call to the Handler. Another sends, so records that are
// queued while it is busy leave as one message. Only that one calls NATS, which can block for seconds on a dead route.
package bus

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"
)

// Handler is told what happens, from one goroutine. It should not block.
type Handler interface {
	// Up starts a link. Neither end remembers anything of an earlier link between the same nodes.
	Up(*Link)
	// Record is the next one that the other node sent. It is borrowed.
	Record(l *Link, record []byte)
	Down(*Link)
	Tick(now time.Time)
}

// Config describes a node's connection.
type Config struct {
	URL, Prefix string
	Options     []nats.Option
	Handler     Handler
	About       func() About // must not block
	Clock       Clock        // may be nil
	Log         *slog.Logger
	// Heartbeat sets the pace of all else; zero means half a second.
	Heartbeat time.Duration
}

// Clock is a logical clock that travels with each frame, and is witnessed before the frame's records. It must not block.
type Clock interface {
	Read() uint64
	Witness(theirs uint64)
}

// In heartbeats. A node that is quiet is not waited for. A dead one is found within 10 s, yet NATS can restart unnoticed.
const (
	ticksPerBeat = 5
	quietBeats   = 3
	leaseBeats   = 8 // see Link.current
	deadBeats    = 16
	startBeats   = 6
	stuckBeats   = 120
)

// Bus is this node's place in the cluster.
type Bus struct {
	cfg   Config
	id    ID
	line  *line
	wake  chan struct{}
	links atomic.Pointer[[]*Link] // those that are up or being set up; copied on change

	born     time.Time
	lastTick atomic.Int64 // its age then
	healthy  atomic.Bool
	aboutDue atomic.Bool
	resent   atomic.Int64

	// For the receiving goroutine only.
	terms    uint64
	echoed   struct{ all, own time.Time } // when this node last heard itself on each subject
	lastBeat time.Time
	warned   time.Time

	stop    context.CancelFunc
	running sync.WaitGroup
}

// ID names a node. It is random at each start.
type ID uint64

func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// New returns a bus that has not started.
func New(cfg Config) *Bus {
	if cfg.Heartbeat == 0 {
		cfg.Heartbeat = 500 * time.Millisecond
	}
	b := &Bus{cfg: cfg, id: ID(rand.Uint64()), born: time.Now(), wake: make(chan struct{}, 1)}
	b.line = &line{
		cfg: cfg, name: "xmppd " + b.id.String(), subjects: []string{b.subject(b.id), b.everyone()},
		inbox: make(chan *nats.Msg, 4096), complaints: rate.Sometimes{Interval: time.Minute},
	}
	b.links.Store(new([]*Link))
	return b
}

// Start connects, and waits briefly to meet the other nodes. If NATS is not there, it keeps trying in the background.
func (b *Bus) Start(ctx context.Context) error {
	if err := b.line.dial(); err != nil {
		return err
	}
	var running context.Context
	running, b.stop = context.WithCancel(context.Background())
	b.running.Go(func() { b.receive(running) })
	b.running.Go(func() { b.send(running) })

	ctx, cancel := context.WithTimeout(ctx, startBeats*b.cfg.Heartbeat)
	defer cancel()
	if !b.Until(ctx, b.Healthy) {
		b.cfg.Log.Warn("NATS does not carry this node's messages; serving alone until it does")
		return nil
	}
	met := time.Now().Add(b.cfg.Heartbeat / 2) // the others answer a new node at once
	b.Until(ctx, func() bool {
		return time.Now().After(met) && !slices.ContainsFunc(*b.links.Load(), func(l *Link) bool { return l.theirTerm == 0 })
	})
	return nil
}

// Until waits for a condition that has no event of its own, and reports whether it came before ctx ended.
func (b *Bus) Until(ctx context.Context, condition func() bool) bool {
	ticker := time.NewTicker(b.cfg.Heartbeat / 50)
	defer ticker.Stop()
	for !condition() {
		select {
		case <-ctx.Done():
			return false
		case <-ticker.C:
		}
	}
	return true
}

// Flush waits until every reachable node has taken all that was sent to it.
func (b *Bus) Flush(ctx context.Context) {
	b.Until(ctx, func() bool {
		for _, l := range *b.links.Load() {
			if l.Waiting() > 0 && l.Reachable() {
				return false
			}
		}
		return true
	})
}

// Close says goodbye, so that the others need not wait to see this node gone, and takes all links down.
func (b *Bus) Close() {
	b.stop()
	b.running.Wait()
	about := b.cfg.About()
	about.Gone = true
	b.line.publish(b.everyone(), about.append(b.id))
	b.line.close()
	for _, l := range *b.links.Load() {
		b.drop(l, "this node is stopping")
	}
}

// age is a time that fits an atomic, and that setting the clock does not move.
func (b *Bus) age(now time.Time) int64 { return int64(now.Sub(b.born)) }

// stamp is the age in milliseconds, and never zero.
func (b *Bus) stamp(now time.Time) uint64 { return uint64(now.Sub(b.born).Milliseconds()) + 1 }

func (b *Bus) everyone() string     { return b.cfg.Prefix + ".all" }
func (b *Bus) subject(id ID) string { return b.cfg.Prefix + ".node." + id.String() }

// ID is this node's.
func (b *Bus) ID() ID { return b.id }

// Healthy reports whether NATS is carrying this node's messages.
func (b *Bus) Healthy() bool { return b.healthy.Load() }

// Refusal is what NATS refuses of this node, and the remedy; or "".
func (b *Bus) Refusal() string {
	if r := b.line.refusal.Load(); r != nil {
		return r.why
	}
	return ""
}

// Heartbeat is the time between announcements.
func (b *Bus) Heartbeat() time.Duration { return b.cfg.Heartbeat }

// Traffic counts the bytes published, and the times that a link went back to send again what was lost.
func (b *Bus) Traffic() (sentBytes, resends int64) { return b.line.sentBytes.Load(), b.resent.Load() }

func (b *Bus) announceIfDue() {
	if b.aboutDue.Swap(false) {
		b.line.publish(b.subject(b.id), appendEcho(b.id))
		b.line.publish(b.everyone(), b.cfg.About().append(b.id))
	}
}

func (b *Bus) nudge() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

func (b *Bus) send(ctx context.Context) {
	ticker := time.NewTicker(b.cfg.Heartbeat)
	defer ticker.Stop()
	var room []byte
	for {
		var beat bool
		select {
		case <-ctx.Done():
			return
		case <-b.wake:
		case now := <-ticker.C:
			// A Handler that takes seconds over one node's death must not make this node look dead too. One that is stuck must.
			beat = b.age(now)-b.lastTick.Load() < int64(stuckBeats*b.cfg.Heartbeat)
			b.line.mend(b.Healthy())
		}
		b.announceIfDue()
		most := b.line.frameRoom()
		for _, l := range *b.links.Load() {
			if f, due := l.nextFrame(beat, most); due {
				b.announceIfDue()
				room = f.append(room[:0])
				b.line.publish(l.subject, room)
			}
		}
	}
}
