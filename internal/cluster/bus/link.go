package bus

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/cluster/wire"
)

const (
	maxFrame = 60 << 10 // or less, if NATS has a smaller max_payload
	window   = 4 << 20  // sent but not acknowledged
	// MaxWaiting bounds a link's queue, and so a record. Past it the link starts afresh, which repairs all state.
	MaxWaiting = 128 << 20
)

// Link carries records to one other node, in order and each once, until it goes down.
type Link struct {
	bus             *Bus
	id              ID
	subject         string
	term, theirTerm uint64 // theirs is 0 until they have answered, and the link is not up
	about           atomic.Pointer[About]
	heard           atomic.Int64  // the bus's age at the time
	theirStamp      atomic.Uint64 // of that frame
	partial         []byte        // of a record; for the receiving goroutine only

	mu       sync.Mutex
	queue    []byte // the stream from acked on
	acked    uint64
	sent     uint64
	received uint64
	told     uint64 // the last acknowledgement that went out
	watched  []watch
	progress time.Time // when acked last moved, or sending began or began again
	due      bool      // a frame must go, with or without data
	gap      bool
	broken   bool
	down     bool
}

type watch struct {
	end  uint64
	done func(arrived bool)
}

// ID is the other node's.
func (l *Link) ID() ID { return l.id }

// About is what the other node last said of itself.
func (l *Link) About() About { return *l.about.Load() }

// Reachable reports whether the other node has been heard lately, and so whether an answer is worth waiting for.
func (l *Link) Reachable() bool {
	return l.silence(time.Now()) < quietBeats*l.bus.cfg.Heartbeat && l.bus.line.connected.Load()
}

func (l *Link) silence(now time.Time) time.Duration {
	return time.Duration(l.bus.age(now) - l.heard.Load())
}

func (l *Link) hear(f frame, now time.Time) {
	l.heard.Store(l.bus.age(now))
	l.theirStamp.Store(f.stamp)
	if clock := l.bus.cfg.Clock; clock != nil {
		clock.Witness(f.clock)
	}
}

// current reports whether a frame's sender surely still has this link. It keeps it for deadBeats after the last frame
// that it heard. After that it finds another way for what was not acknowledged, which must not be delivered here too.
func (l *Link) current(f frame, now time.Time) bool {
	return f.yourStamp == 0 || l.bus.stamp(now) < f.yourStamp+uint64((leaseBeats*l.bus.cfg.Heartbeat).Milliseconds())
}

// refuse treats a frame's data as lost. If its sender still has the link, it sends that again.
func (l *Link) refuse(f frame) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gap, l.due = l.gap || len(f.data) > 0, true
	l.bus.nudge()
}

// Waiting is the bytes that the other node has not acknowledged.
func (l *Link) Waiting() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.queue)
}

// Send copies a record to the queue, and never blocks. If it reports true, done is called once, from the Handler's
// goroutine: when the other node has handled the record, or when the link has gone down and it may not have.
func (l *Link) Send(record []byte, done func(arrived bool)) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.broken = l.broken || len(l.queue)+len(record) > MaxWaiting; l.broken || l.down {
		return false
	}
	if len(l.queue) == 0 {
		l.progress = time.Now()
	}
	l.queue = wire.Writer(l.queue).Bytes(record)
	if done != nil {
		l.watched = append(l.watched, watch{l.acked + uint64(len(l.queue)), done})
	}
	l.bus.nudge()
	return true
}

// nextFrame takes what is due, which on a beat is at least an empty frame. Its data stays valid, since the queue only
// grows at one end and is cut at the other.
func (l *Link) nextFrame(beat bool, most int) (f frame, due bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sendable := l.queue[min(l.sent-l.acked, window, uint64(len(l.queue))):min(len(l.queue), window)]
	if l.down || len(sendable) == 0 && !l.due && !beat {
		return f, false
	}
	f = frame{
		from: l.bus.id, term: l.term, yourTerm: l.theirTerm, offset: l.sent, ack: l.received,
		gap: l.gap, data: sendable[:min(len(sendable), most)], stamp: l.bus.stamp(time.Now()), yourStamp: l.theirStamp.Load(),
	}
	if clock := l.bus.cfg.Clock; clock != nil {
		f.clock = clock.Read()
	}
	f.ackNow = len(f.data) > 0 && len(l.watched) > 0
	l.sent += uint64(len(f.data))
	l.due, l.gap, l.told = false, false, l.received
	if len(sendable) > len(f.data) {
		l.bus.nudge()
	}
	return f, true
}

// acknowledged drops what has arrived, and goes back if the other node reports a gap.
func (l *Link) acknowledged(f frame, now time.Time) (arrived []watch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if f.ack > l.acked && f.ack <= l.acked+uint64(len(l.queue)) {
		if l.queue = l.queue[f.ack-l.acked:]; len(l.queue) == 0 && cap(l.queue) > maxFrame {
			l.queue = nil
		}
		l.acked, l.sent, l.progress = f.ack, max(l.sent, f.ack), now
		n := 0
		for n < len(l.watched) && l.watched[n].end <= l.acked {
			n++
		}
		if arrived, l.watched = l.watched[:n], l.watched[n:]; len(l.watched) == 0 {
			l.watched = nil
		}
		if l.sent < l.acked+uint64(len(l.queue)) {
			l.bus.nudge()
		}
	}
	if f.gap { // each frame behind a lost one reports it, so wait for the last attempt to have had its chance
		l.resendAfter(l.bus.cfg.Heartbeat/25, now)
	}
	return arrived
}

func (l *Link) resendAfter(silence time.Duration, now time.Time) {
	if l.sent > l.acked && now.Sub(l.progress) > silence {
		l.sent, l.progress = l.acked, now
		l.bus.resent.Add(1)
		l.bus.nudge()
	}
}

// deliver hands over the whole records that a frame completes.
func (l *Link) deliver(f frame) {
	end := f.offset + uint64(len(f.data))
	fresh := f.offset <= l.received && l.received < end // only this goroutine writes received
	if fresh {
		data := f.data[l.received-f.offset:]
		if len(l.partial) > 0 {
			data = append(l.partial, data...)
		}
		whole := len(data)
		for {
			size, n := binary.Uvarint(data)
			if n <= 0 || size > uint64(len(data)-n) {
				break
			}
			l.bus.cfg.Handler.Record(l, data[n:n+int(size)])
			data = data[n+int(size):]
		}
		if len(data) < whole || len(l.partial) == 0 {
			data = append([]byte(nil), data...)
		}
		l.partial = data
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if fresh {
		l.received = end
	}
	l.broken = l.broken || len(l.partial) > MaxWaiting
	l.gap = l.gap || f.offset > l.received
	if l.gap || f.ackNow || l.received-l.told > window/8 {
		l.due = true
		l.bus.nudge()
	}
}

// tick sends what time has made due, and reports whether the link must start afresh.
func (l *Link) tick(now time.Time) (broken bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.resendAfter(2*l.bus.cfg.Heartbeat, now)
	if l.told != l.received {
		l.due = true
		l.bus.nudge()
	}
	return l.broken
}

// Break makes the link start afresh, when what came over it cannot be trusted.
func (l *Link) Break() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.broken = true
}

func (l *Link) close() (lost []watch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lost, l.watched, l.queue, l.down = l.watched, nil, nil, true
	return lost
}
