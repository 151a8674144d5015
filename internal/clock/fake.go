package clock

import (
	"sync"
	"time"
)

// Fake is a clock that moves only when it is told to.
// It is not clockwork's, which steps through every tick that it passes: that takes five seconds for a month.
type Fake struct {
	mu      sync.Mutex
	now     time.Time
	tickers map[*fakeTicker]struct{}
}

type fakeTicker struct {
	ticks  chan time.Time
	period time.Duration
	next   time.Time
}

// NewFake starts at the real time, so that certificates and tokens made elsewhere are valid.
func NewFake() *Fake {
	return &Fake{now: time.Now().Round(0), tickers: map[*fakeTicker]struct{}{}}
}

// Now implements Clock.
func (f *Fake) Now() time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.now
}

// NewTicker implements Clock.
func (f *Fake) NewTicker(d time.Duration) (<-chan time.Time, func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	t := &fakeTicker{ticks: make(chan time.Time, 1), period: d, next: f.now.Add(d)}
	f.tickers[t] = struct{}{}
	return t.ticks, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.tickers, t)
	}
}

// Advance moves the time on. Each ticker that falls due ticks once, with the new time.
// It does not wait for the ticks to be handled.
func (f *Fake) Advance(d time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.now = f.now.Add(d)
	for t := range f.tickers {
		if t.next.After(f.now) {
			continue
		}
		t.next = f.now.Add(t.period - f.now.Sub(t.next)%t.period)
		select {
		case <-t.ticks: // replace a tick that nobody took
		default:
		}
		t.ticks <- f.now
	}
}
