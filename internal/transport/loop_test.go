package transport

import (
	"flag"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"xmppd/internal/limits"
)

func (r *rig) pipe(onWrite func([]byte)) *echo {
	r.Pipe(onWrite, func() {})
	return receive(r.t, r.accepted)
}

// seedRapid makes property tests repeatable, unless -rapid.seed says otherwise.
func seedRapid(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		must(t, seed.Set("1"))
	}
}

func discard([]byte) {}

// hold keeps a loop in a turn until release is called.
func hold(l *loop) (release func()) {
	entered, released := make(chan struct{}), make(chan struct{})
	l.post(nil, func() { close(entered); <-released })
	<-entered
	return func() { close(released) }
}

func TestPostsKeepTheirOrderUnderLoad(t *testing.T) {
	const senders, each = 4, 20_000
	r := start(t)
	h := r.pipe(discard)
	var next [senders]int
	var wg sync.WaitGroup
	for s := range senders {
		wg.Go(func() {
			for i := range each {
				h.conn.Post(func() {
					if next[s] == i {
						next[s]++
					}
				})
			}
		})
	}
	wg.Wait()
	h.do(func() {})
	equal(t, "posts run in order", next, [senders]int{each, each, each, each})
}

func TestALoopIsNotWokenDuringATurn(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	l := h.conn.loop
	const rounds = 200
	before := l.bell.rings.Load()
	for range rounds {
		roundTrip(t, c, "hello")
	}
	// A turn that is descheduled past its slice does ring, to go on.
	if rings := l.bell.rings.Load() - before; rings > rounds/2 {
		t.Errorf("%d wake-ups for %d replies", rings, rounds)
	}

	release := hold(l)
	before = l.bell.rings.Load()
	for range rounds {
		h.conn.Post(func() {})
		h.conn.RequestFlush(true)
	}
	rings, depth := l.bell.rings.Load()-before, r.Stats().Mailbox
	release()
	equal(t, "wake-ups", rings, 0)
	equal(t, "mailbox depth", depth, rounds)
}

func TestATurnsOutputLeavesInOneWrite(t *testing.T) {
	writes := make(chan string, 3)
	h := start(t).pipe(func(data []byte) { writes <- string(data) })
	h.do(func() { h.say("a"); h.say("b"); h.say("c") })
	equal(t, "first write", receive(t, writes), "abc")
}

type fixedOutput struct{ Handler }

func (fixedOutput) Flush(out *Output) {
	out.Buf = append(out.Buf, "<presence/>"...)
	out.EndElement()
}

func TestFlushingDoesNotAllocate(t *testing.T) {
	for _, mode := range []flags{0, upgraded} {
		written := make(chan bool, 1)
		h := start(t).pipe(func([]byte) {
			select {
			case written <- true:
			default:
			}
		})
		h.do(func() { h.conn.handler = fixedOutput{h}; h.conn.flags |= mode })
		equal(t, "allocations", testing.AllocsPerRun(200, func() { h.conn.RequestFlush(true); <-written }), 0)
	}
}

func TestEndlessQueuedWorkStarvesNoSocket(t *testing.T) {
	r := start(t)
	var stop atomic.Bool
	defer stop.Store(true)
	for _, urgent := range []bool{true, false} {
		var h *echo
		h = r.pipe(func([]byte) {
			if !stop.Load() {
				h.queue = append(h.queue, []byte("more"))
				h.conn.RequestFlush(urgent)
			}
		})
		h.conn.Post(func() { h.say("more") })
	}
	var again func()
	again = func() {
		if !stop.Load() {
			r.loops[0].post(nil, again)
		}
	}
	again()
	c, h := r.connect(r.listen(TCP))
	roundTrip(t, c, "hello")
	h.conn.Post(func() { h.say("urgent") })
	expect(t, c, "urgent")
}

func TestUrgentOutputOvertakesALongFlushList(t *testing.T) {
	const waiting = 100
	r := start(t)
	order := make(chan string, waiting+1)
	important := r.pipe(func(data []byte) { order <- string(data) })
	var crowd []*echo
	for range waiting {
		crowd = append(crowd, r.pipe(func(data []byte) {
			if len(order) == 0 {
				important.say("message")
				for end := realTime() + 2*sliceTime; realTime() < end; { // a write that uses up the slice
				}
			}
			order <- string(data)
		}))
	}
	important.do(func() {
		for _, h := range crowd {
			h.queue = append(h.queue, []byte("presence"))
			h.conn.RequestFlush(false)
		}
	})
	await(t, "every write", func() bool { return len(order) == waiting+1 })
	equal(t, "first two", <-order+" "+<-order, "presence message")
}

func TestDelayFollowsLoad(t *testing.T) {
	var g gather
	var now time.Duration
	work := func(busy, idle, total time.Duration) {
		for end := now + total; now < end; now += busy + idle {
			g.record(now, now+busy)
		}
	}
	work(300*time.Microsecond, 700*time.Microsecond, time.Second)
	equal(t, "at 30% load", g.delay(now), 0)
	work(10*time.Millisecond, 0, 10*time.Millisecond)
	equal(t, "after one burst", g.delay(now), 0)
	work(time.Millisecond, 0, time.Second)
	equal(t, "at full load", g.delay(now), maxGather)
	equal(t, "once the load has gone", g.delay(now+200*time.Millisecond), 0)
}

func TestBusyLoopGathersButStillDelivers(t *testing.T) {
	writes := make(chan string, 20)
	h := start(t).pipe(func(data []byte) { writes <- string(data) })
	l := h.conn.loop
	lazily := func() {
		h.queue = append(h.queue, []byte("p"))
		h.conn.RequestFlush(false)
	}
	var began time.Duration
	h.conn.Post(func() {
		began = realTime()
		l.gather.excess, l.gather.at = time.Hour, began
		lazily()
	})
	equal(t, "write", receive(t, writes), "p")
	if waited := realTime() - began; waited < maxGather/2 {
		t.Fatalf("a busy loop wrote after only %v", waited)
	}

	h.do(func() {
		for range 10 {
			lazily()
		}
		h.say("!") // takes along what has gathered
	})
	equal(t, "write", receive(t, writes), strings.Repeat("p", 10)+"!")
}

func TestTimerFollowsTheClock(t *testing.T) {
	r := start(t)
	h := r.pipe(discard)
	advance := func(d time.Duration) int {
		r.clock.Advance(d)
		h.do(func() {})
		h.conn.loop.requestTick()
		h.do(func() {})
		return len(h.timeouts)
	}
	h.do(func() {
		h.conn.SetTimer(time.Second)
		h.conn.SetTimer(time.Hour) // replaces it, and is more than a revolution
	})
	equal(t, "just before", advance(time.Hour-time.Millisecond), 0)
	equal(t, "on time", advance(time.Millisecond), 1)
	equal(t, "only once", advance(24*time.Hour), 1)

	<-h.timeouts
	h.do(func() { h.conn.SetTimer(90 * time.Second) })
	r.clock.Advance(5 * time.Minute)
	receive(t, h.timeouts)
}

func TestWheelExpiresExactlyWhatIsDue(t *testing.T) {
	seedRapid(t)
	rapid.Check(t, func(t *rapid.T) {
		var w wheel
		var conns [8]Conn
		var now time.Duration
		deadlines := map[*Conn]time.Duration{}
		span := rapid.Map(rapid.Int64Range(0, 3*slots*10), func(n int64) time.Duration { return time.Duration(n) * tick / 10 })
		pick := func(t *rapid.T) *Conn { return &conns[rapid.IntRange(0, len(conns)-1).Draw(t, "conn")] }
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				c := pick(t)
				deadlines[c] = now + span.Draw(t, "after")
				w.set(c, deadlines[c])
			},
			"stop": func(t *rapid.T) {
				c := pick(t)
				c.unlink()
				delete(deadlines, c)
			},
			"advance": func(t *rapid.T) {
				now += span.Draw(t, "by")
				for w.advance(now); w.expired != nil; w.expired.unlink() {
					if deadline, set := deadlines[w.expired]; !set || deadline > now {
						t.Fatalf("a timer for %v (set: %v) fired at %v", deadline, set, now)
					}
					delete(deadlines, w.expired)
				}
				for _, deadline := range deadlines {
					if deadline <= now {
						t.Fatalf("a timer for %v had not fired at %v", deadline, now)
					}
				}
			},
		})
	})
}

func TestEachVisitsEveryHandlerOnceWhileTheyClose(t *testing.T) {
	const n = 3000
	r := start(t, func(cfg *Config, _ *limits.Limits) { cfg.Loops = 3 })
	for range n {
		r.pipe(discard)
	}
	visits := map[Handler]int{}
	r.Each(func(h Handler) {
		visits[h]++
		h.(*echo).conn.Close("drained")
	})
	equal(t, "handlers", len(visits), n)
	for h, count := range visits {
		equal(t, "visits", count, 1)
		h.(*echo).wantClosed(t, "drained")
	}
}
