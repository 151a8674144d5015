package clock

import (
	"testing"
	"time"
)

func TestFakeTicksOnceHoweverFarItMoves(t *testing.T) {
	f := NewFake()
	ticks, stop := f.NewTicker(time.Second)
	for _, step := range []struct {
		by    time.Duration
		ticks int
	}{{999 * time.Millisecond, 0}, {time.Millisecond, 1}, {time.Hour + time.Second/2, 1}, {time.Second / 4, 0}, {time.Second / 4, 1}} {
		f.Advance(step.by)
		if len(ticks) != step.ticks || step.ticks == 1 && !(<-ticks).Equal(f.Now()) {
			t.Fatalf("after a further %v: want %d ticks at %v", step.by, step.ticks, f.Now())
		}
	}
	f.Advance(time.Second)
	f.Advance(time.Second)
	if at := <-ticks; !at.Equal(f.Now()) {
		t.Fatalf("a tick that was not taken says %v at %v", at, f.Now())
	}
	stop()
	f.Advance(time.Hour)
	if len(ticks) > 0 {
		t.Fatal("a stopped ticker ticked")
	}
}
