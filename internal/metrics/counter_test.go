package metrics

import (
	"sync"
	"testing"
	"time"
)

func TestPartsAddUp(t *testing.T) {
	const writers, each = 100, 1000
	var c Counter
	var h Histogram
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for range each {
				c.Add(2)
				h.Observe(Bounds[1])
			}
		})
	}
	all.Wait()
	h.Observe(time.Hour)
	buckets, sum := h.Load()
	if c.Load() != 2*writers*each || buckets[1] != writers*each || buckets[len(Bounds)] != 1 || sum != writers*each*Bounds[1]+time.Hour {
		t.Errorf("counted %d, buckets %v, sum %v", c.Load(), buckets, sum)
	}
}
