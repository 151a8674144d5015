package store

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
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
