package cache

import (
	"context"
	"errors"
	"time"

	"github.com/maypok86/otter/v2"
)

// Options configure a Cache. All but MissingTTL and Now are required.
type Options[V any] struct {
	// MaxBytes bounds the sizes of all entries, plus the cache's own cost for each. Eviction follows a write closely
	// but in the background, so a burst can overshoot for a moment.
	MaxBytes int64
	// Size returns the bytes that a key and its value hold. It must not call the cache.
	Size func(key string, v V) int
	// TTL is how long a value is kept after it was loaded or offered.
	TTL time.Duration
	// MissingTTL is how long a key is remembered as missing. Zero means not at all.
	MissingTTL time.Duration
	// Now replaces the system's clock.
	Now func() time.Time
	// Load runs on the goroutine of a Get that missed. Its errors are not cached.
	Load func(ctx context.Context, key string) (v V, found bool, err error)
}

func (o Options[V]) validate() error {
	switch {
	case o.MaxBytes <= 0:
		return errors.New("cache: MaxBytes must be positive")
	case o.TTL <= 0:
		return errors.New("cache: TTL must be positive")
	case o.MissingTTL < 0:
		return errors.New("cache: MissingTTL must not be negative")
	case o.Size == nil || o.Load == nil:
		return errors.New("cache: Size and Load are required")
	}
	return nil
}

func (o Options[V]) clock() otter.Clock {
	if o.Now == nil {
		return nil
	}
	return clock{o.Now, o.Now()}
}

// clock measures from its start, so that it is monotonic if now is.
type clock struct {
	now   func() time.Time
	start time.Time
}

func (c clock) NowNano() int64                        { return int64(c.now().Sub(c.start)) }
func (c clock) Tick(d time.Duration) <-chan time.Time { return time.Tick(d) }
