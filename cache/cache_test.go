package cache

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type loader = func(ctx context.Context, key string) (int, bool, error)

// valueSize makes an entry weigh 1,000 bytes.
const valueSize = 1000 - entryOverhead

func newCache(t testing.TB, entries int, now func() time.Time, load loader) *Cache[int] {
	c, err := New(Options[int]{
		MaxBytes: int64(entries) * 1000, Size: func(string, int) int { return valueSize },
		TTL: time.Hour, MissingTTL: time.Second, Now: now, Load: load,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func expect(t *testing.T, c *Cache[int], key string, want int) {
	t.Helper()
	if v, found, err := c.Get(t.Context(), key); v != want || found != (want != 0) || err != nil {
		t.Errorf("Get(%q) = %d, %t, %v; want %d", key, v, found, err, want)
	}
}

func TestExpiryAndCounts(t *testing.T) {
	var elapsed atomic.Int64
	source := map[string]int{"ana": 1}
	c := newCache(t, 10, func() time.Time { return time.Unix(9, elapsed.Load()) }, func(_ context.Context, key string) (int, bool, error) {
		return source[key], source[key] != 0, nil
	})
	if _, _, cached := c.Peek("ana"); cached {
		t.Error("an empty cache has an entry")
	}
	expect(t, c, "ana", 1)
	expect(t, c, "ben", 0)
	source["ana"], source["ben"] = 2, 3
	expect(t, c, "ben", 0)
	elapsed.Add(int64(2 * time.Second))
	expect(t, c, "ben", 3)
	expect(t, c, "ana", 1)
	elapsed.Add(int64(time.Hour - time.Second))
	expect(t, c, "ana", 2)
	c.Offer("ana", 9)
	c.Offer("cal", 4)
	c.Quiet("ana")
	expect(t, c, "ana", 2)
	expect(t, c, "cal", 4)
	if got, want := c.Stats(), (Stats{Hits: 4, Misses: 4, Loads: 4, Entries: 3, Bytes: 3000}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestBoundedInBytes(t *testing.T) {
	c := newCache(t, 100, nil, func(context.Context, string) (int, bool, error) { return 1, true, nil })
	for i := range 1000 {
		expect(t, c, strconv.Itoa(i), 1)
	}
	c.entries.CleanUp()
	if s := c.Stats(); s.Bytes != 100_000 || s.Entries != 100 || s.Evictions != 900 {
		t.Errorf("got %+v", s)
	}
	c.InvalidateAll()
	if s := c.Stats(); s.Bytes != 0 || s.Entries != 0 {
		t.Errorf("after InvalidateAll: %+v", s)
	}
}

// held has five readers miss one key, and calls meanwhile while their first load hangs. Load n returns n.
func held(t *testing.T, first func(context.Context) error, meanwhile func(*Cache[int], context.CancelFunc), want int) {
	synctest.Test(t, func(t *testing.T) {
		var loads atomic.Int64
		release := make(chan struct{})
		c := newCache(t, 10, nil, func(ctx context.Context, _ string) (int, bool, error) {
			n := int(loads.Add(1))
			if n > 1 {
				return n, true, nil
			}
			<-release
			return n, true, first(ctx)
		})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var wg sync.WaitGroup
		wg.Go(func() { _, _, _ = c.Get(ctx, "ana") })
		synctest.Wait()
		for range 4 {
			wg.Go(func() { expect(t, c, "ana", want) })
		}
		synctest.Wait()
		meanwhile(c, cancel)
		close(release)
		wg.Wait()
		if v, _, _ := c.Peek("ana"); v != want || int(loads.Load()) != want {
			t.Errorf("cached %d after %d loads, want %d", v, loads.Load(), want)
		}
	})
}

func TestConcurrentMissesShareALoad(t *testing.T) {
	held(t, context.Context.Err, func(*Cache[int], context.CancelFunc) {}, 1)
}

func TestInvalidateWinsARaceWithALoad(t *testing.T) {
	held(t, context.Context.Err, func(c *Cache[int], _ context.CancelFunc) { c.Invalidate("ana") }, 2)
	held(t, context.Context.Err, func(c *Cache[int], _ context.CancelFunc) { c.InvalidateAll() }, 2)
}

func TestOneCallerGivingUpFailsNoOther(t *testing.T) {
	held(t, context.Context.Err, func(_ *Cache[int], cancel context.CancelFunc) { cancel() }, 2)
}

func TestFailuresAreNotCached(t *testing.T) {
	down, calls := errors.New("down"), 0
	c := newCache(t, 10, nil, func(context.Context, string) (int, bool, error) {
		switch calls++; calls {
		case 1:
			return 0, false, down
		case 2:
			panic("bug")
		}
		return 1, true, nil
	})
	if _, _, err := c.Get(t.Context(), "ana"); !errors.Is(err, down) {
		t.Errorf("got %v", err)
	}
	func() {
		defer func() { _ = recover() }()
		_, _, _ = c.Get(t.Context(), "ana")
	}()
	expect(t, c, "ana", 1)
	if s := c.Stats(); s.LoadErrors != 2 {
		t.Errorf("got %+v", s)
	}
}

func TestNeverOlderThanAnInvalidation(t *testing.T) {
	var source, announced atomic.Int64
	c := newCache(t, 10, nil, func(context.Context, string) (int, bool, error) { return int(source.Load()), true, nil })
	var wg sync.WaitGroup
	const writes = 5000
	for range 3 {
		wg.Go(func() {
			for floor := 0; floor < writes; {
				floor = int(announced.Load())
				if v, _, _ := c.Get(t.Context(), "ana"); v < floor {
					t.Errorf("got version %d after %d was announced", v, floor)
					return
				}
			}
		})
	}
	for i := range writes {
		source.Add(1)
		if i%2 == 0 {
			c.Invalidate("ana")
		} else {
			c.InvalidateAll()
		}
		announced.Add(1)
	}
	wg.Wait()
}

func TestOptionsAreChecked(t *testing.T) {
	for _, o := range []Options[int]{{}, {MaxBytes: 1}, {MaxBytes: 1, TTL: 1, MissingTTL: -1}, {MaxBytes: 1, TTL: 1}} {
		if _, err := New(o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
}
