package bench

import (
	"testing"
	"time"
)

func TestQuantilesAreRoundedUpByAtMostOnePercent(t *testing.T) {
	var h histogram
	for i := 1; i <= 1000; i++ {
		h.add(time.Duration(i) * time.Millisecond)
	}
	l := h.latency()
	for want, got := range map[float64]float64{500: l.P50Millis, 990: l.P99Millis, 1000: l.MaxMillis} {
		if got < want || got > want*1.0101 || l.Count != 1000 {
			t.Errorf("got %v ms of %d, want %v of 1000", got, l.Count, want)
		}
	}
}
