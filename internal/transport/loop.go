package transport

import (
	"container/list"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	gneterrors "github.com/panjf2000/gnet/v2/pkg/errors"
	"github.com/panjf2000/gnet/v2/pkg/netpoll"
)

const (
	// readSize bounds what one connection gets done before its neighbours have their turn.
	readSize = 32 << 10
	// sliceTime is how long one kind of queued work may keep a loop from the other kinds and from its sockets.
	sliceTime = time.Millisecond
)

// loop owns a share of the connections. Apart from the mailbox and the atomics, only its goroutine touches it.
type loop struct {
	mailbox
	engine   *Engine
	poller   *netpoll.Poller
	done     chan struct{}
	worked   atomic.Int64  // nanoseconds spent in turns
	ticked   atomic.Bool   // a tick is in the mailbox
	largest  atomic.Int64  // the most input that one of its users holds, while the pool is nearly full
	arrivals chan struct{} // one for each socket that is on its way to the loop

	conns      map[int32]*Conn    // by descriptor; pipes have negative numbers
	unread     map[*Pipe][][]byte // stands in for the buffers of their sockets
	lastPipe   int32
	wheel      wheel
	atTick     []post
	holders    map[*Conn]struct{} // of more input than the allowance
	handshakes list.List          // of *Conn, oldest first
	gather     gather
	behind     bool          // the last turn left work, which the bell's next turn continues
	socketTime time.Duration // spent on sockets while behind
	ending     bool          // every connection has been closed
	quit       bool

	// Scratch that all connections share.
	input  []byte
	output Output
	frames frameScratch
	tlsScratch
}

func startLoop(e *Engine) (*loop, error) {
	poller, err := netpoll.OpenPoller()
	if err != nil {
		return nil, fmt.Errorf("transport: start a loop: %w", err)
	}
	l := &loop{
		engine: e, poller: poller, done: make(chan struct{}), arrivals: make(chan struct{}, arrivals),
		conns: map[int32]*Conn{}, holders: map[*Conn]struct{}{}, unread: map[*Pipe][][]byte{}, input: make([]byte, readSize),
	}
	if l.bell, err = newBell(); err == nil {
		if err = poller.AddRead(&netpoll.PollAttachment{FD: l.bell.heard}, true); err != nil {
			l.bell.close()
		}
	}
	if err != nil {
		_ = poller.Close()
		return nil, fmt.Errorf("transport: start a loop: %w", err)
	}
	l.gather.timer = time.AfterFunc(time.Hour, l.wake)
	l.gather.timer.Stop()
	go l.run()
	return l, nil
}

func (l *loop) run() {
	defer close(l.done)
	if err := l.poller.Polling(l.turn); !errors.Is(err, gneterrors.ErrEngineShutdown) {
		// Only a corrupted descriptor table gets here. Carrying on would leave this loop's users online and deaf.
		panic(fmt.Errorf("transport: poll: %w", err))
	}
	l.gather.timer.Stop()
	l.bell.close()
	_ = l.poller.Close()
}

// stop ends the loop once its mailbox is empty.
func (l *loop) stop() {
	l.post(nil, func() { l.quit = true })
	<-l.done
}

// turn handles one event, and then what is in the mailbox.
func (l *loop) turn(fd int, event netpoll.IOEvent, flags netpoll.IOFlags) error {
	start, rang := realTime(), fd == l.bell.heard
	if rang {
		l.bell.answer()
	}
	l.mu.Lock()
	l.inTurn = true
	l.rung = l.rung && !rang
	l.mu.Unlock()

	// An event can be left over from an earlier owner of the descriptor, so it is only a hint to try the socket.
	c := l.conns[int32(fd)]
	if c != nil {
		c.guard(func() {
			if netpoll.IsWriteEvent(event) {
				c.writable()
			}
			if broken := netpoll.IsErrorEvent(event, flags); broken || netpoll.IsReadEvent(event) {
				c.readable(broken)
			}
		})
	}

	var stopped bool
	if l.behind && !rang {
		l.replyOnly(c)
		l.socketTime += realTime() - start
	} else {
		stopped = l.drain()
	}
	end := realTime()
	l.worked.Add(int64(end - start))
	l.gather.record(start, end)
	if stopped {
		return gneterrors.ErrEngineShutdown
	}
	return nil
}

// replyOnly ends a socket's turn on a loop that is behind. The bell has rung for the rest.
func (l *loop) replyOnly(c *Conn) {
	if c != nil && c.requests.Load()&inUrgent != 0 {
		c.flushIfWanted()
	}
	l.mu.Lock()
	l.inTurn = false
	l.mu.Unlock()
}

// drain works through the mailbox until it is empty or time is up, and reports whether the loop has ended.
func (l *loop) drain() (stopped bool) {
	// Slices grow with the time that sockets have had, so that neither side starves the other.
	slice := max(sliceTime, l.socketTime/4)
	l.socketTime = 0
	for start := realTime(); ; {
		l.mu.Lock()
		now := realTime() // under the lock, so that a gather timer which fired during this turn is seen to be due
		if l.posts.take() {
			l.engine.cfg.Metrics.LoopLag.Observe(max(0, now-l.postedAt))
		}
		l.urgent.take()
		l.takeLazy(now)
		l.behind = l.posts.taken() || l.urgent.taken() || l.lazy.taken() || l.wheel.expired != nil
		if !l.behind || now-start >= slice {
			l.inTurn = false
			l.stopped = l.quit && !l.posts.taken()
			stopped = l.stopped
			l.unlockAndWake(l.behind)
			return stopped
		}
		l.mu.Unlock()

		for end := now + slice; l.posts.taken() && now < end; now = realTime() {
			l.runPost(l.posts.pop())
		}
		for end := now + slice; l.wheel.expired != nil && now < end; now = realTime() {
			l.wheel.expired.expire()
		}
		for end := now + slice; l.urgent.taken() && now < end; now = realTime() {
			l.urgent.pop().dequeued(inUrgent)
		}
		for end := now + slice; l.lazy.taken() && now < end; now = realTime() {
			l.lazy.pop().dequeued(inLazy)
		}
	}
}

func (l *loop) runPost(p post) {
	defer l.survive(p.conn)
	l.depth.Add(-1)
	p.run()
}

// survive is deferred around all code that runs for a connection, so that a panic ends only that connection.
func (l *loop) survive(c *Conn) {
	cause := recover()
	if cause == nil {
		return
	}
	l.engine.cfg.Metrics.Panics.Add(1)
	l.engine.cfg.Log.Error("panic while serving a connection", "panic", cause, "stack", string(debug.Stack()))
	l.ciphertext = l.ciphertext[:0]
	if c != nil {
		c.Abort(reasonPanic)
	}
}

// closeAll ends every connection, and any that is adopted later.
func (l *loop) closeAll() {
	l.ending = true
	for _, c := range l.conns {
		if c.phase == lingering {
			c.release()
		} else {
			c.Close(reasonShutdown)
		}
	}
}
