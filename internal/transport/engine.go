package transport

import (
	"crypto/tls"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
)

// Config describes an Engine. Only Accept is required.
type Config struct {
	Loops int // 0 means one for each core but one
	// Accept is called on the connection's loop, once any PROXY header, direct TLS handshake and WebSocket upgrade are done.
	Accept  func(*Conn) Handler
	Limits  *limits.Live
	Budget  *limits.Budget
	Metrics *metrics.Set
	Clock   clock.Clock
	Log     *slog.Logger
	// TLS supplies the certificates and ticket keys. Later calls of its SetSessionTicketKeys take effect.
	TLS *tls.Config
	// Refusal is written to a plain TCP connection that is shed.
	Refusal []byte
	// Overloaded is asked for each new connection, which is shed if it says so. It must not block.
	Overloaded func() bool
	// ProxyFrom lists the peers that must begin with a PROXY header. Nobody else may.
	ProxyFrom []netip.Prefix
	// ForwardedFrom lists the HTTP proxies whose word for a WebSocket client's address and scheme is taken.
	ForwardedFrom []netip.Prefix
	// HostMeta answers a plain GET on a WebSocket listener; a nil body means 404. It is given the Host header as it
	// came, port included, and runs on a loop.
	HostMeta func(host, path string, secure bool) (contentType string, body []byte)
}

// Engine is the listeners and the loops. Its methods are safe for concurrent use.
type Engine struct {
	cfg      Config
	epoch    time.Time // of the injected clock
	loops    []*loop
	nextLoop atomic.Uint32
	door     door
	tls      tlsConfigs
	cpu      chan struct{} // held by a handshake while it computes

	handshakes atomic.Int64
	busy       atomic.Int64 // the busiest loop's share of time in turns, in millionths

	mu        sync.Mutex
	listeners []*listener
	stopped   bool // no longer accepting

	closing    chan struct{}
	closeOnce  sync.Once
	background sync.WaitGroup // the ticker and the handshakes
}

// New starts the loops. Nothing is accepted before Listen.
func New(cfg Config) (*Engine, error) {
	if cfg.Accept == nil {
		return nil, errors.New("transport: Config.Accept is required")
	}
	cfg.fillDefaults()
	e := &Engine{cfg: cfg, epoch: cfg.Clock.Now(), closing: make(chan struct{})}
	e.cpu = make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2))
	e.tls.init(cfg.TLS)
	for range cfg.Loops {
		l, err := startLoop(e)
		if err != nil {
			e.Close()
			return nil, err
		}
		e.loops = append(e.loops, l)
	}
	ticks, stop := cfg.Clock.NewTicker(tick)
	e.background.Go(func() {
		defer stop()
		e.keepTime(ticks)
	})
	return e, nil
}

func (cfg *Config) fillDefaults() {
	if cfg.Loops <= 0 {
		// With a loop on every processor, the runtime must take one from a sleeping loop to run anything else.
		cfg.Loops = max(1, runtime.GOMAXPROCS(0)-1)
	}
	if cfg.Limits == nil {
		cfg.Limits = limits.NewLive(limits.Default())
	}
	if cfg.Budget == nil {
		cfg.Budget = limits.NewBudget(cfg.Limits)
	}
	if cfg.Metrics == nil {
		cfg.Metrics = new(metrics.Set)
	}
	if cfg.Clock == nil {
		cfg.Clock = clock.System
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
}

// keepTime turns the wheels, and once a second works out how busy the loops are.
func (e *Engine) keepTime(ticks <-chan time.Time) {
	since, worked := realTime(), make([]int64, len(e.loops))
	for {
		select {
		case <-e.closing:
			return
		case <-ticks:
		}
		e.cfg.Budget.SetConnections(int(e.door.connections.Load()))
		for _, l := range e.loops {
			l.requestTick()
		}
		if now := realTime(); now-since >= time.Second {
			var most int64
			for i, l := range e.loops {
				total := l.worked.Load()
				most, worked[i] = max(most, total-worked[i]), total
			}
			e.busy.Store(min(most*1e6/int64(now-since), 1e6))
			since = now
		}
	}
}

// now is the injected clock's time, as the engine's age.
func (e *Engine) now() time.Duration { return e.cfg.Clock.Now().Sub(e.epoch) }

var processStart = time.Now()

// realTime paces the loops, which must go on while an injected clock stands still.
func realTime() time.Duration { return time.Since(processStart) }

func (e *Engine) pickLoop() *loop { return e.loops[e.nextLoop.Add(1)%uint32(len(e.loops))] }

// Each calls visit, on its loop, for every handler that is open throughout, and returns when it has. It takes one loop
// after another, in slices between which the loop serves its sockets. It must not be called from a loop.
func (e *Engine) Each(visit func(Handler)) {
	for _, l := range e.loops {
		next, stop := iter.Pull(maps.Values(l.conns))
		more := true
		slice := func() {
			for end := realTime() + sliceTime; more && realTime() < end; {
				var c *Conn
				if c, more = next(); more && c.handler != nil && c.phase == open {
					c.guard(func() { visit(c.handler) })
				}
			}
		}
		for more && l.call(slice) {
		}
		stop()
	}
}

// Stats is a view of the engine's load.
type Stats struct {
	Connections int     // sockets and pipes
	Mailbox     int     // posted functions that have not run
	Handshakes  int     // TLS handshakes that hold a goroutine
	Busy        float64 // the share of the last second that the busiest loop worked, from 0 to 1
}

// Stats never waits for a loop.
func (e *Engine) Stats() Stats {
	s := Stats{
		Connections: int(e.door.connections.Load()),
		Handshakes:  int(e.handshakes.Load()),
		Busy:        float64(e.busy.Load()) / 1e6,
	}
	for _, l := range e.loops {
		s.Mailbox += int(l.depth.Load())
	}
	return s
}

// Close gives every handler its last Flush and Closed("shutdown"), closes the sockets without lingering, and ends the
// loops. What is posted afterwards is dropped. It must not be called from a loop.
func (e *Engine) Close() {
	e.closeOnce.Do(func() {
		e.StopAccepting()
		close(e.closing)
		for _, l := range e.loops {
			l.call(l.closeAll)
		}
		e.background.Wait()
		for _, l := range e.loops {
			l.stop()
		}
	})
}
