package bus

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"
)

// line is the connection to NATS, which it keeps up whatever the server does. Once the bus has started, only the
// sending goroutine calls the methods that use conn.
type line struct {
	cfg      Config
	name     string
	subjects []string
	inbox    chan *nats.Msg

	conn          *nats.Conn
	subscriptions []*nats.Subscription
	complaints    rate.Sometimes

	connected   atomic.Bool // conn would say, but under a lock that it holds while it writes or dials
	closed      atomic.Bool // conn has given up, as it does on an error that it does not know
	resubscribe atomic.Bool
	refusal     atomic.Pointer[refusal]
	sentBytes   atomic.Int64
}

// refusal is the first of a series, and when the last came.
type refusal struct {
	why  string
	last time.Time
}

// dial fails only for the settings. If NATS is not there, conn keeps trying.
func (l *line) dial() error {
	conn, err := nats.Connect(l.cfg.URL, append(l.options(), l.cfg.Options...)...)
	if err != nil {
		return fmt.Errorf("nats: %w", err)
	}
	l.conn, l.subscriptions = conn, nil
	if err := l.subscribe(); err != nil {
		conn.Close()
		return err
	}
	return nil
}

func (l *line) subscribe() error {
	for _, former := range l.subscriptions {
		_ = former.Unsubscribe() // it fails only if the connection has closed
	}
	l.subscriptions = nil
	for _, subject := range l.subjects {
		subscription, err := l.conn.ChanSubscribe(subject, l.inbox)
		if err != nil {
			return fmt.Errorf("nats: subscribe to %s: %w", subject, err)
		}
		l.subscriptions = append(l.subscriptions, subscription)
	}
	return nil
}

func (l *line) options() []nats.Option {
	log, beat := l.cfg.Log, l.cfg.Heartbeat
	connected := func(*nats.Conn) {
		l.connected.Store(true)
		log.Info("connected to NATS")
	}
	return []nats.Option{
		nats.Name(l.name), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(beat / 5), nats.ReconnectJitter(beat/5, beat/2), nats.ReconnectBufSize(-1), // links send again themselves
		nats.PingInterval(2 * beat), nats.MaxPingsOutstanding(3), nats.FlusherTimeout(4 * beat), nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(conn *nats.Conn, err error) {
			l.connected.Store(false)
			if err == nil {
				err = conn.LastError()
			}
			log.Warn("lost NATS", "error", err)
		}),
		nats.ClosedHandler(func(*nats.Conn) {
			l.connected.Store(false)
			l.closed.Store(true)
		}),
		nats.ConnectHandler(connected), nats.ReconnectHandler(connected),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) { l.cannotConnect(err) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			switch {
			case errors.Is(err, nats.ErrPermissionViolation):
				l.refused(err, "allow this user to publish and subscribe to "+l.cfg.Prefix+".>")
			case errors.Is(err, nats.ErrMaxSubscriptionsExceeded):
				l.refused(err, fmt.Sprintf("allow each node %d subscriptions", len(l.subjects)))
			default:
				log.Warn("NATS", "error", err)
			}
		}),
	}
}

func (l *line) cannotConnect(err error) {
	l.complaints.Do(func() { l.cfg.Log.Warn("cannot connect to NATS", "error", err) })
}

// refused logs only the first of a series, since NATS objects to each message.
func (l *line) refused(err error, remedy string) {
	l.resubscribe.Store(true)
	r := &refusal{err.Error() + "; " + remedy, time.Now()}
	if first := l.refusal.Load(); first != nil {
		r.why = first.why
	}
	if l.refusal.Swap(r) == nil {
		l.cfg.Log.Warn("NATS refuses this node's messages", "error", err, "remedy", remedy)
	}
}

// mend is called at each beat. healthy says that this node's messages come back to it.
func (l *line) mend(healthy bool) {
	if l.closed.Swap(false) {
		if err := l.dial(); err != nil {
			l.cannotConnect(err)
			l.closed.Store(true)
		}
	} else if !healthy && l.connected.Load() && l.resubscribe.Swap(false) { // NATS forgets a subscription that it refuses
		if err := l.subscribe(); err != nil {
			l.cannotConnect(err)
		}
	}
	if r := l.refusal.Load(); r != nil && healthy && time.Since(r.last) > quietBeats*l.cfg.Heartbeat && l.refusal.CompareAndSwap(r, nil) {
		l.cfg.Log.Info("NATS carries this node's messages again")
	}
}

// frameRoom is the most data that a frame may carry.
func (l *line) frameRoom() int {
	if !l.connected.Load() {
		return maxFrame
	}
	return min(max(int(l.conn.MaxPayload())-frameOverhead, 1), maxFrame)
}

// publish treats a failure as a loss like any other.
func (l *line) publish(subject string, data []byte) {
	if !l.connected.Load() {
		return
	}
	if err := l.conn.Publish(subject, data); err == nil {
		l.sentBytes.Add(int64(len(data)))
	} else if errors.Is(err, nats.ErrMaxPayload) {
		l.refused(err, "raise max_payload")
	}
}

func (l *line) close() {
	_ = l.conn.FlushTimeout(l.cfg.Heartbeat) // without the goodbye, the others find out by themselves
	l.conn.Close()
}
