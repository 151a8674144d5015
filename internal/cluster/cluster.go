// Package cluster makes several nodes one service.
//
// A node mirrors the sessions of those accounts elsewhere that its own users have to do with, and package presence
// treats a mirror like any session. So a presence crosses the network once for each node that mirrors its sender.
//
// To find each other, a node tells all others of each login, with the account's contacts. Whoever has one of them
// answers with that contact's sessions, and asks to mirror the newcomer. From then on changes flow in order over the
// links of package bus. When a link goes down its mirrors go; when it comes up, every login is told again.
package cluster

import (
	"context"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"xmppd/internal/cluster/bus"
	"xmppd/internal/cluster/wire"
	"xmppd/internal/component"
	"xmppd/internal/epoch"
	"xmppd/internal/router"
	"xmppd/internal/xep/last"
	"xmppd/presence"
	"xmppd/session"
)

// Config is what a node works with.
type Config struct {
	URL, Prefix string
	Options     []nats.Option
	Release     string
	Heartbeat   time.Duration // zero for the default

	Router     *router.Router
	Presence   *presence.Service
	Components *component.Server
	Seen       *last.Log
	Store      Store
	// Hold keeps a detached session that has moved here.
	Hold func(session.Lease)
	// Leaving is told of a detached session that is about to move away.
	Leaving func(*session.Session)
	// Event is a presence change on another node, while Listen is on. online says that the account still has an
	// available resource. Missed says that sessions may have come or gone without events. Neither may block.
	Event  func(st *session.Stanza, online bool, node string)
	Missed func()
	// Operate answers what another node's Operate has asked. It runs on a worker, and nil is no answer.
	Operate func(ctx context.Context, request []byte) []byte
}

// Node is this process's part in the cluster. It implements the Cluster of router, presence, c2s, component, archive and last.
type Node struct {
	cfg     Config
	bus     *bus.Bus
	dir     *session.Directory
	mirrors presence.Mirrors
	host    string

	peers      atomic.Pointer[[]*peer] // copied on change, by the bus's goroutine
	clock      atomic.Uint64
	joined     atomic.Bool
	draining   atomic.Bool
	listening  atomic.Bool
	calls      calls
	directed   directedIndex
	leaving    departures
	hearsay    departures // moves that the heir has yet to speak for (hearsay.go)
	roll       roll
	unanswered atomic.Bool // a call for the API was, since the last Missed

	doubting, wasWhole bool // for the bus's goroutine only

	life    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// peer is another node, for as long as one link to it lasts.
type peer struct {
	*bus.Link
	node      *Node
	listening atomic.Bool // it wants every presence change, for an event stream
	down      atomic.Bool
	relays    relays
}

// New returns a node that has not joined yet. Hand it to the core, then call Start.
func New(cfg Config) *Node {
	n := &Node{cfg: cfg, dir: cfg.Router.Directory, mirrors: cfg.Presence.Mirrors()}
	n.host, _ = os.Hostname() // only for display
	n.peers.Store(new([]*peer))
	n.life, n.stop = context.WithCancel(context.Background())
	n.bus = bus.New(bus.Config{
		URL: cfg.URL, Prefix: cfg.Prefix, Options: cfg.Options, Heartbeat: cfg.Heartbeat,
		Handler: (*handler)(n), About: n.about, Clock: logClock{cfg.Router.Archive}, Log: cfg.Router.Log,
	})
	cfg.Router.Archive.Cluster, cfg.Router.Archive.Node = n, uint64(n.bus.ID())
	n.roll.round = roundBeats * n.bus.Heartbeat()
	cfg.Presence.Observers, cfg.Presence.Awaited = append(cfg.Presence.Observers, n.observe), n.awaited
	return n
}

// Start joins the cluster, waiting briefly for NATS.
func (n *Node) Start(ctx context.Context) error {
	n.doubt(true) // until NATS is seen to work
	// The others know of this node before it has a user, even if NATS does not. But NATS has its turn first, or they
	// would miss a node that is about to meet them.
	slow := time.AfterFunc(n.roll.round, func() { n.sign(n.life) })
	err := n.bus.Start(ctx)
	if slow.Stop(); err != nil {
		n.stop()
		return err
	}
	brief, cancel := context.WithTimeout(ctx, 2*n.roll.round)
	defer cancel()
	n.callRoll(brief)
	n.joined.Store(true)
	n.running.Go(n.sweep)
	n.running.Go(n.keepRoll)
	return nil
}

// Close leaves the cluster, once the others have what was sent to them or ctx has ended.
func (n *Node) Close(ctx context.Context) {
	n.ask(kindConfirm, nil)(ctx) // what is still on its way here may have to be passed on
	n.bus.Flush(ctx)
	n.joined.Store(false)
	n.stop()
	n.bus.Close()
	n.running.Wait()
	n.calls.expire(time.Now().Add(time.Hour))
	n.strikeOff(ctx)
}

func (n *Node) about() bus.About {
	return bus.About{Host: n.host, Release: n.cfg.Release, Users: n.cfg.Router.Metrics.Users.Load(), Draining: n.draining.Load()}
}

// Member is a node as the dashboard shows it.
type Member struct {
	ID string
	bus.About
}

// Status is this node's view of the cluster.
type Status struct {
	Connected          bool
	Problem            string   // what NATS refuses
	Isolated           bool     // it is cut off, and other nodes are not
	Members            []Member // this node first
	Missing            int      // nodes that may have users and do not answer
	SentBytes, Resends int64
	Fullest            float64 // the share in use of the longest link's queue
}

// Status never waits.
func (n *Node) Status() Status {
	status := Status{
		Connected: n.bus.Healthy(), Problem: n.bus.Refusal(), Isolated: n.roll.isIsolated(),
		Members: []Member{{n.ID(), n.about()}}, Missing: n.missing(),
	}
	status.SentBytes, status.Resends = n.bus.Traffic()
	for _, p := range n.all() {
		status.Members = append(status.Members, Member{p.ID().String(), p.About()})
		status.Fullest = max(status.Fullest, float64(p.Waiting())/maxForwarded)
	}
	return status
}

// ID is this node's.
func (n *Node) ID() string { return n.bus.ID().String() }

func (n *Node) all() []*peer { return *n.peers.Load() }

func (n *Node) peer(id bus.ID) *peer {
	peers := n.all()
	if i := slices.IndexFunc(peers, func(p *peer) bool { return p.ID() == id }); i >= 0 {
		return peers[i]
	}
	return nil
}

func (p *peer) send(record wire.Writer) { p.Send(record, nil) }

func (n *Node) sendAll(record wire.Writer) {
	for _, p := range n.all() {
		p.send(record)
	}
}

// Epoch implements presence.Cluster. It is never behind an epoch that this node has heard of, so a later login wins
// whatever the clocks say.
func (n *Node) Epoch() uint64 {
	for {
		last := n.clock.Load()
		node := uint64(n.bus.ID())
		next := max(epoch.At(epoch.Time(last).Add(time.Microsecond), node), epoch.At(time.Now(), node))
		if n.clock.CompareAndSwap(last, next) {
			return next
		}
	}
}

func (n *Node) witness(epoch uint64) {
	for last := n.clock.Load(); epoch > last && !n.clock.CompareAndSwap(last, epoch); {
		last = n.clock.Load()
	}
}
