package store

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

var benchUsers = flag.Int("users", 20_000, "accounts of 18 contacts that the benchmarks import")

func BenchmarkSQLite(b *testing.B) { benchmark(b, Options{DataDir: b.TempDir()}) }

func BenchmarkMySQL(b *testing.B) { benchmark(b, Options{URL: testenv.MariaDB(b).URL(b)}) }

// benchmark imports a population, and measures the other calls on it.
func benchmark(b *testing.B, o Options) {
	ctx, users := b.Context(), *benchUsers
	s := must(Open(ctx, o))
	defer s.Close()
	imported := false
	fill := func() {
		for from := 0; !imported && from < users; from += 1000 {
			must(s.Import(ctx, population(from, min(from+1000, users), users, 18), false))
		}
		imported = true
	}
	b.Run("Import", func(b *testing.B) {
		if imported {
			b.Skip("a database is filled only once")
		}
		fill()
		b.ReportMetric(float64(users)/b.Elapsed().Seconds(), "accounts/s")
	})
	fill()
	load := func() { must(s.Load(ctx, fmt.Sprintf("user%d@example.test", rand.IntN(users)))) }
	b.Run("Load", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			load()
		}
	})
	b.Run("LoadStorm", func(b *testing.B) {
		b.ReportAllocs()
		b.SetParallelism(32)
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				load()
			}
		})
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
