package auth

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sys/cpu"
)

const (
	throttleKeys   = 1 << 16
	throttleShards = 64
)

// A throttle is a leaky bucket for each of the keys that were charged last. Checking a key stores nothing, so good
// logins cost no memory. Keys are hashes, so long names cost no more than short ones.
type throttle struct {
	period time.Duration
	shards [throttleShards]struct {
		mu    sync.Mutex
		empty *simplelru.LRU[uint64, time.Time] // when each bucket will have drained
		_     cpu.CacheLinePad
	}
}

func newThrottle(period time.Duration) *throttle {
	t := &throttle{period: period}
	for i := range t.shards {
		t.shards[i].empty, _ = simplelru.NewLRU[uint64, time.Time](throttleKeys/throttleShards, nil) // fails only for a size below 1
	}
	return t
}

// level is the time that the bucket needs to drain.
func (t *throttle) level(key uint64, now time.Time) time.Duration {
	shard := &t.shards[key%throttleShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	empty, _ := shard.empty.Peek(key)
	return max(empty.Sub(now), 0)
}

func (t *throttle) cost(perPeriod int) time.Duration {
	return t.period / time.Duration(max(perPeriod, 1))
}

func (t *throttle) full(key uint64, perPeriod int, now time.Time) bool {
	return t.level(key, now)+t.cost(perPeriod) > t.period
}

func (t *throttle) halfFull(key uint64, now time.Time) bool { return t.level(key, now) >= t.period/2 }

// take counts an event if it fits. A full bucket gets no fuller, so it always drains within one period.
func (t *throttle) take(key uint64, perPeriod int, now time.Time) bool {
	shard := &t.shards[key%throttleShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	empty, _ := shard.empty.Peek(key)
	level := max(empty.Sub(now), 0) + t.cost(perPeriod)
	if level > t.period {
		return false
	}
	shard.empty.Add(key, now.Add(level))
	return true
}
