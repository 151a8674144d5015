package store

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

var benchUsers = flag.Int("users", 20_000, "accounts of 18 contacts that the benchmarks import")

func BenchmarkSQLite(b *testing.B) {
	benchmark(b, func() Options { return Options{DataDir: b.TempDir()} })
}

func BenchmarkMySQL(b *testing.B) {
	server := testenv.MariaDB(b)
	benchmark(b, func() Options { return Options{URL: server.URL(b)} })
}

// benchmark imports a population, and measures the other calls on it.
func benchmark(b *testing.B, empty func() Options) {
	ctx, users := b.Context(), *benchUsers
	var s *Store
	fill := func() {
		opened := must(Open(ctx, empty()))
		b.Cleanup(func() { opened.Close() })
		s = opened
		for from := 0; from < users; from += 1000 {
			must(s.Import(ctx, population(from, min(from+1000, users), users, 18), false))
		}
	}
	b.Run("Import", func(b *testing.B) {
		for b.Loop() {
			fill()
		}
		b.ReportMetric(float64(b.N*users)/b.Elapsed().Seconds(), "accounts/s")
	})
	if s == nil {
		fill()
	}
	load := func() { must(s.Load(ctx, fmt.Sprintf("user%d@example.test", rand.IntN(users)))) }
	b.Run("Load", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			load()
		}
	})
	b.Run("LoadStorm", func(b *testing.B) {
		b.ReportAllocs()
		b.SetParallelism(LoadsAtOnce / runtime.GOMAXPROCS(0))
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				load()
			}
		})
	})
	b.Run("Touch", func(b *testing.B) {
		var visits []account.Visit
		for _, r := range must(s.List(ctx, "", "", users)) {
			visits = append(visits, account.Visit{Activity: account.Activity{JID: r.JID, At: time.Now()}, Created: r.Created})
		}
		rand.Shuffle(len(visits), func(i, j int) { visits[i], visits[j] = visits[j], visits[i] })
		for b.Loop() {
			for batch := range slices.Chunk(visits, maxList) {
				check(b, s.Touch(ctx, 1, time.Now(), batch))
			}
			for i := range visits {
				visits[i].At, visits[i].Online = time.Now(), !visits[i].Online
			}
		}
		b.ReportMetric(float64(b.N*users)/b.Elapsed().Seconds(), "visits/s")
	})
	benchmarkLogs(b, s, users)
	for _, contacts := range []int{18, 5000} {
		dump := population(0, 1, 10_000, contacts)[0]
		dump.JID = ana
		must(s.Import(ctx, []account.Dump{dump}, true))
		b.Run(fmt.Sprint("UpdatePair/contacts=", contacts), func(b *testing.B) {
			for b.Loop() {
				must(s.UpdatePair(ctx, ana, "user1@example.test", increment))
			}
		})
	}
}

// benchmarkLogs posts what 2,000 messages a second leave in 20 ms, and prunes it.
func benchmarkLogs(b *testing.B, s *Store, users int) {
	const messages = 40
	key, xml := account.KeyAt(time.Now()), strings.Repeat("x", 250)
	post := func(b *testing.B, waiting bool) {
		var confirms []*account.Posting
		for b.Loop() {
			byOwner := map[string]*account.Posting{}
			for _, p := range confirms {
				byOwner[p.Owner] = p
			}
			confirms = nil
			for i := range 2 * messages {
				owner := fmt.Sprintf("user%d@example.test", rand.IntN(users))
				if byOwner[owner] == nil {
					byOwner[owner] = &account.Posting{Owner: owner}
				}
				key += account.KeysPerMicrosecond
				e := account.Entry{ID: key, Place: key, With: "peer@example.test/phone", XML: xml, Archived: true, Waiting: waiting && i < messages}
				byOwner[owner].Postmarks = append(byOwner[owner].Postmarks, account.Postmark{Entry: e, Queued: true})
				if e.Waiting {
					confirms = append(confirms, &account.Posting{Owner: owner, Confirmed: []account.Key{key}})
				}
			}
			must(s.Post(b.Context(), 1, slices.Collect(maps.Values(byOwner))))
		}
		b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*messages), "µs/message")
	}
	b.Run("Post/delivered", func(b *testing.B) { post(b, false) })
	b.Run("Post/confirmedLater", func(b *testing.B) { post(b, true) })
	b.Run("PruneLogs", func(b *testing.B) { // with about one entry for each account in a step
		var entries int
		var first account.Key
		check(b, s.read(b.Context(), func(t *tx) error {
			return t.get("SELECT COUNT(*), COALESCE(MIN(place), 0) FROM entries", nil, &entries, &first)
		}))
		for b.Loop() {
			for at := first; first > 0 && at <= key; {
				at += account.Key(users) * account.KeysPerMicrosecond
				must(s.PruneLogs(b.Context(), at.Time().Add(s.limits.Get().ArchiveAge)))
			}
		}
		b.ReportMetric(float64(entries)/b.Elapsed().Seconds(), "entries/s")
	})
}
