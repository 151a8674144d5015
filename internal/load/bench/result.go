package bench

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Result is what a run measured. A phase that did not finish is nil.
type Result struct {
	Users        int        `json:"users"`
	Views        int        `json:"views"`                  // pairs of an online user and an online contact, each checked after each phase
	KeyExchange  string     `json:"key_exchange,omitempty"` // of TLS, as negotiated
	LastItems    int        `json:"last_items,omitempty"`   // of PEP nodes, that phones got
	Login        *Cost      `json:"login,omitempty"`
	LoginRetries int        `json:"login_retries"` // after a temporary failure; their cost is in Login
	Memory       *Memory    `json:"memory,omitempty"`
	Steady       *Cost      `json:"steady,omitempty"`
	Storm        *Cost      `json:"storm,omitempty"`
	Ping         *Cost      `json:"ping,omitempty"`
	Flood        *Flood     `json:"flood,omitempty"`
	Reconnect    *Reconnect `json:"reconnect,omitempty"`
	Soak         *Soak      `json:"soak,omitempty"`

	idleRSS  int64
	loggedIn time.Time
	fresh    Footprint // before the first login of a soak
}

// Cost is that of a number of logins, delivered presences or pings.
type Cost struct {
	Count     int     `json:"count"`
	Seconds   float64 `json:"seconds"`
	CPUMicros float64 `json:"cpu_us_each,omitempty"` // of the server; absent if its process cannot be seen
	Latency   Latency `json:"latency,omitzero"`
}

func newCost(count int, elapsed, cpu time.Duration, latency Latency) *Cost {
	return &Cost{Count: count, Seconds: elapsed.Seconds(), CPUMicros: cpu.Seconds() * 1e6 / float64(count), Latency: latency}
}

// Memory is the server's RSS.
type Memory struct {
	IdleBytes    int64   `json:"idle_bytes"`
	LoadedBytes  int64   `json:"loaded_bytes"`
	BytesPerUser float64 `json:"bytes_per_user"`
	HeapBytes    int64   `json:"heap_bytes,omitempty"` // all that is live, with Options.LiveHeap
}

// Flood is how those online fared during a flood.
type Flood struct {
	Connections int            `json:"connections"`
	Seconds     float64        `json:"seconds"`
	Outcomes    map[string]int `json:"outcomes"`
	Presence    Latency        `json:"presence"`
	Health      Latency        `json:"healthz,omitzero"`
}

// Reconnect runs from the drop until everyone is back with a right view.
type Reconnect struct {
	Cost
	Retries     int `json:"retries"`
	CacheHits   int `json:"cache_hits"`
	CacheMisses int `json:"cache_misses"`
}

// Soak is what was done, and what the empty server held before and after.
type Soak struct {
	Seconds float64        `json:"seconds"`
	Actions map[string]int `json:"actions"`
	Retries int            `json:"retries"`
	Before  Footprint      `json:"before"`
	After   Footprint      `json:"after"`
}

// Footprint is what a server holds.
type Footprint struct {
	HeapBytes   int64 `json:"heap_bytes"`
	Goroutines  int   `json:"goroutines"`
	Descriptors int   `json:"descriptors"`
}

func (p Footprint) String() string {
	return fmt.Sprintf("%.1f MB of heap, %d goroutines, %d descriptors", float64(p.HeapBytes)/1e6, p.Goroutines, p.Descriptors)
}

func (l Latency) String() string {
	if l.Count == 0 {
		return ""
	}
	return fmt.Sprintf("p50 %.2f ms, p99 %.2f ms", l.P50Millis, l.P99Millis)
}

// String lays the result out for a terminal.
func (r *Result) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	cost := func(phase, what string, c *Cost) {
		if c == nil {
			return
		}
		cpu := ""
		if c.CPUMicros > 0 {
			cpu = fmt.Sprintf("%.1f µs of CPU each", c.CPUMicros)
		}
		fmt.Fprintf(table, "%s\t%d %s in %.2f s\t%s\t%v\n", phase, c.Count, what, c.Seconds, cpu, c.Latency)
	}
	cost("login", "users", r.Login)
	if r.LoginRetries > 0 {
		fmt.Fprintf(table, "\t%d retries\n", r.LoginRetries)
	}
	if r.KeyExchange != "" {
		fmt.Fprintf(table, "\tTLS with %s\n", r.KeyExchange)
	}
	if r.LastItems > 0 {
		fmt.Fprintf(table, "\t%d last items of PEP nodes\n", r.LastItems)
	}
	cost("steady", "presences", r.Steady)
	cost("storm", "presences", r.Storm)
	cost("ping", "pings", r.Ping)
	if c := r.Reconnect; c != nil {
		cost("reconnect", "users", &c.Cost)
		fmt.Fprintf(table, "\t%d retries", c.Retries)
		if lookups := c.CacheHits + c.CacheMisses; lookups > 0 {
			fmt.Fprintf(table, "; %.2f%% of %d look-ups hit the cache", 100*float64(c.CacheHits)/float64(lookups), lookups)
		}
		fmt.Fprintln(table)
	}
	if m := r.Memory; m != nil {
		fmt.Fprintf(table, "memory\t%.0f bytes of RSS per user (%.1f MB idle, %.1f MB loaded)\n", m.BytesPerUser, float64(m.IdleBytes)/1e6, float64(m.LoadedBytes)/1e6)
		if m.HeapBytes > 0 {
			fmt.Fprintf(table, "\t%.1f MB of live heap\n", float64(m.HeapBytes)/1e6)
		}
	}
	if f := r.Flood; f != nil {
		fmt.Fprintf(table, "flood\t%d connections in %.1f s: %s\n\tpresence: %v\n", f.Connections, f.Seconds, list(f.Outcomes), f.Presence)
		if f.Health.Count > 0 {
			fmt.Fprintf(table, "\t/healthz: %v\n", f.Health)
		}
	}
	if s := r.Soak; s != nil {
		fmt.Fprintf(table, "soak\t%.0f s: %s; %d retries\n\tbefore: %v\n\tafter:  %v\n", s.Seconds, list(s.Actions), s.Retries, s.Before, s.After)
	}
	table.Flush()
	return text.String()
}

func list(counts map[string]int) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(name, " ", counts[name]))
	}
	return strings.Join(parts, ", ")
}
