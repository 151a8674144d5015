package cache

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/hashicorp/golang-lru/arc/v2"
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	accounts = 100_000
	logins   = 2_000_000
)

// A policy returns a read-through cache of a number of entries, as a function that reports a hit.
type policy func(b *testing.B, entries int) (read func(key string) bool)

var policies = []struct {
	name string
	make policy
}{
	{"cache", func(b *testing.B, entries int) func(string) bool {
		c := newCache(b, entries, nil, func(context.Context, string) (int, bool, error) { return 1, true, nil })
		return func(key string) bool {
			_, _, hit := c.Peek(key)
			if !hit {
				_, _, _ = c.Get(b.Context(), key)
				c.entries.CleanUp() // or a replay outruns eviction, and holds more entries than the others may
			}
			return hit
		}
	}},
	{"lru", func(_ *testing.B, entries int) func(string) bool {
		c, _ := lru.New[string, int](entries)
		return readThrough(c.Get, func(key string, v int) { c.Add(key, v) })
	}},
	{"arc", func(_ *testing.B, entries int) func(string) bool {
		c, _ := arc.NewARC[string, int](entries)
		return readThrough(c.Get, c.Add)
	}},
	// The map is unbounded: its hit rate is the most that a trace allows.
	{"map", func(*testing.B, int) func(string) bool {
		var mu sync.RWMutex
		m := make(map[string]int)
		return readThrough(func(key string) (int, bool) {
			mu.RLock()
			defer mu.RUnlock()
			v, ok := m[key]
			return v, ok
		}, func(key string, v int) {
			mu.Lock()
			defer mu.Unlock()
			m[key] = v
		})
	}},
}

func readThrough(get func(string) (int, bool), add func(string, int)) func(string) bool {
	return func(key string) bool {
		_, hit := get(key)
		if !hit {
			add(key, 1)
		}
		return hit
	}
}

// zipf draws ranks below n with an exponent of 0.9, which rand.Zipf cannot.
func zipf(random *rand.Rand, n int) func() int {
	cumulative, sum := make([]float64, n), 0.0
	for i := range cumulative {
		sum += math.Pow(float64(i+1), -0.9)
		cumulative[i] = sum
	}
	return func() int {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*sum)
		return rank
	}
}

// trace returns the same synthetic logins each time.
func trace(name string) []string {
	const zones, days = 24, 4
	random := rand.New(rand.NewPCG(1, 2))
	anyone, inZone := zipf(random, accounts), zipf(random, accounts/zones)
	jids, keys := make([]string, accounts), make([]string, logins)
	for i := range jids {
		jids[i] = fmt.Sprintf("user%d@example.test", i)
	}
	for i := range keys {
		user := anyone()
		switch sincePass := i % (logins / 4); {
		case name == "daily": // logins come from the time zones where it is evening
			hour := float64(i) / logins * days * zones
			user = inZone()*zones + int(hour+zones+2*random.NormFloat64())%zones
		case name == "scan" && sincePass < 2*accounts && i%2 == 0: // four times, a job reads every account amid the logins
			user = (sincePass/2*7919 + 1) % accounts
		}
		keys[i] = jids[user]
	}
	return keys
}

// BenchmarkHitRate replays each trace into an empty cache. Its sizes are shares of all accounts.
func BenchmarkHitRate(b *testing.B) {
	for _, name := range []string{"zipf", "daily", "scan"} {
		keys := trace(name)
		for _, percent := range []int{1, 5, 25} {
			for _, p := range policies {
				b.Run(fmt.Sprintf("trace=%s/size=%d%%/policy=%s", name, percent, p.name), func(b *testing.B) {
					hits := 0
					for b.Loop() {
						read := p.make(b, accounts*percent/100)
						for _, key := range keys {
							if read(key) {
								hits++
							}
						}
					}
					b.ReportMetric(100*float64(hits)/float64(b.N*logins), "hit-%")
					b.ReportMetric(0, "ns/op")
				})
			}
		}
	}
}

// BenchmarkRead measures hits from all cores, with every account cached.
func BenchmarkRead(b *testing.B) {
	keys := trace("zipf")
	for _, p := range policies {
		read := p.make(b, accounts)
		for _, key := range keys {
			read(key)
		}
		b.Run("policy="+p.name, func(b *testing.B) {
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for i := rand.IntN(logins); pb.Next(); i++ {
					if !read(keys[i%logins]) {
						b.Error("a miss")
						return
					}
				}
			})
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reads/s")
		})
	}
}

// BenchmarkHandOver is what logins and logouts do from all cores: take an entry out, and later put it back.
func BenchmarkHandOver(b *testing.B) {
	keys := make([]string, accounts)
	for i := range keys {
		keys[i] = fmt.Sprintf("user%d@example.test", i)
	}
	c := newCache(b, accounts, nil, func(context.Context, string) (int, bool, error) { return 1, true, nil })
	b.RunParallel(func(pb *testing.PB) {
		for i := rand.IntN(accounts); pb.Next(); i++ {
			c.Invalidate(keys[i%accounts])
			c.Offer(keys[(i+accounts/2)%accounts], 1)
		}
	})
}
