package admin

import (
	"context"
	"os"
	runtime "runtime/metrics"
	"slices"
	"sync"
	"time"

	"xmppd/internal/proc"
)

const (
	sampleEvery = time.Second
	maxSamples  = 300
)

// Sample is one point of the dashboard's graphs. Rates are for one second.
type Sample struct {
	Time          time.Time `json:"time"`
	Users         int64     `json:"users"`
	Memory        int64     `json:"memory"`
	MemoryPerUser int64     `json:"memory_per_user"` // the growth over the idle process, shared among the users
	Logins        float64   `json:"logins"`
	FailedLogins  float64   `json:"failed_logins"`
	PresenceIn    float64   `json:"presence_in"`
	PresenceOut   float64   `json:"presence_out"`
	CacheHits     float64   `json:"cache_hits"`
	CacheMisses   float64   `json:"cache_misses"`
	SQLCalls      float64   `json:"sql_calls"`
	SQLErrors     float64   `json:"sql_errors"`
}

func (s *Sample) rates() []*float64 {
	return []*float64{&s.Logins, &s.FailedLogins, &s.PresenceIn, &s.PresenceOut, &s.CacheHits, &s.CacheMisses, &s.SQLCalls, &s.SQLErrors}
}

// history keeps the last few minutes, so that the dashboard has graphs as soon as it is opened.
type history struct {
	cfg     Config
	started time.Time
	idle    int64  // memory before the first user came
	used    bool   // a user has come
	totals  Sample // with running totals in place of rates

	mu      sync.Mutex
	samples []Sample
}

func newHistory(cfg Config) *history {
	h := &history{cfg: cfg}
	h.totals = h.read()
	h.started, h.idle = h.totals.Time, h.totals.Memory
	h.samples = []Sample{{Time: h.started, Users: h.totals.Users, Memory: h.idle}}
	return h
}

func (h *history) run(ctx context.Context, ticks <-chan time.Time) {
	for {
		select {
		case <-ticks:
			h.sample()
		case <-ctx.Done():
			return
		}
	}
}

func (h *history) read() Sample {
	m, state := h.cfg.Metrics, h.cfg.State()
	s := Sample{
		Time: h.cfg.Clock.Now().UTC(), Users: m.Users.Load(), Memory: ResidentBytes(),
		PresenceIn: float64(m.Presences.Load()), PresenceOut: float64(m.PresenceDelivered.Load()),
		CacheHits: float64(state.Cache.Hits), CacheMisses: float64(state.Cache.Misses),
		SQLCalls: float64(state.Database.Calls), SQLErrors: float64(state.Database.Errors),
	}
	for result, n := range m.Logins.Values() {
		if result == "success" {
			s.Logins = float64(n)
		} else {
			s.FailedLogins += float64(n)
		}
	}
	return s
}

func (h *history) sample() {
	totals := h.read()
	s, before := totals, h.totals
	h.totals = totals
	seconds := s.Time.Sub(before.Time).Seconds()
	if seconds <= 0 { // the clock was set back
		return
	}
	earlier := before.rates()
	for i, rate := range s.rates() {
		*rate = (*rate - *earlier[i]) / seconds
	}
	if s.Users > 0 {
		h.used, s.MemoryPerUser = true, max(0, s.Memory-h.idle)/s.Users
	} else if !h.used {
		h.idle = s.Memory
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples = append(h.samples[max(0, len(h.samples)+1-maxSamples):], s)
}

func (h *history) last(n int) []Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples[max(0, len(h.samples)-n):])
}

// ResidentBytes is this process's RSS or, where that cannot be read, what the Go runtime holds.
func ResidentBytes() int64 {
	if usage, err := proc.Read(os.Getpid()); err == nil {
		return usage.RSS
	}
	samples := []runtime.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	runtime.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}
