// Package clock is the time that deadlines follow, so that tests can move it instead of waiting.
package clock

import "time"

// Clock tells the time. It is safe for concurrent use.
type Clock interface {
	Now() time.Time
	// NewTicker ticks every d until stop is called. Like time.Ticker, it drops ticks that are not taken in time.
	NewTicker(d time.Duration) (ticks <-chan time.Time, stop func())
}

// System is the real clock.
var System Clock = system{}

type system struct{}

func (system) Now() time.Time { return time.Now() }

func (system) NewTicker(d time.Duration) (<-chan time.Time, func()) {
	t := time.NewTicker(d)
	return t.C, t.Stop
}
