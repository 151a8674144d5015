package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

// fillArchive gives an account the entries 1 to n, a second apart, and returns the span of them all.
func fillArchive(t testing.TB, s *Store, jid string, n int, edit func(i int, e *account.Entry)) account.Span {
	ctx := context.Background()
	created := must(s.Create(ctx, jid, password("first"))).Created
	for from := 1; from <= n; from += 20_000 {
		var part logPart
		for i := from; i <= min(n, from+19_999); i++ {
			e := mark(i, "a", strconv.Itoa(i)).Entry
			edit(i, &e)
			part.entries = append(part.entries, e)
		}
		check(t, s.writeWithin(ctx, bulkTimeout, func(t *tx) error {
			_ = t.get("SELECT id FROM accounts WHERE jid = ?", args{jid}, &part.owner)
			return t.appendLogs([]logPart{part})
		}))
	}
	return account.Span{Owner: jid, Created: created, To: math.MaxInt64, Max: 51, MaxBytes: 512 << 10}
}

func testHistory(t *testing.T, e *env) {
	fillArchive(t, e.Store, ben, 3, func(int, *account.Entry) {})
	all := fillArchive(t, e.Store, ana, 300, func(i int, e *account.Entry) {
		switch i {
		case 2:
			e.Archived, e.Waiting, e.Alias = false, true, "waits"
		case 3:
			e.Alias = "theirs"
		case 4:
			e.ID = key(-100)
		case 10, 200:
			e.With = ben + "/desk"
		case 20:
			e.With = ben + "/Desk"
		case 30:
			e.With = ben
		}
	})
	finds := func(want string, wantCut bool, edit func(*account.Span)) []account.Entry {
		t.Helper()
		span := all
		edit(&span)
		entries, cut, err := e.History(t.Context(), span)
		check(t, err)
		var got []string
		for _, entry := range entries {
			got = append(got, entry.XML)
		}
		equal(t, fmt.Sprint(strings.Join(got, " "), cut), fmt.Sprint(want, wantCut))
		return entries
	}
	first := finds("1 3 4", false, func(s *account.Span) { s.Max = 3 })
	equal(t, first[1], account.Entry{ID: key(3), Place: key(3), Alias: "theirs", With: cal + "/phone", XML: "3", Archived: true})
	equal(t, first[2], account.Entry{ID: key(-100), Place: key(4), With: cal + "/phone", XML: "4", Archived: true})
	finds("300 299", false, func(s *account.Span) { s.Max, s.Backward = 2, true })
	finds("7 8 9", false, func(s *account.Span) { s.From, s.To = key(7), key(9) })
	finds("", false, func(s *account.Span) { s.From, s.To = key(9), key(7) })
	finds("200 30 20 10", false, func(s *account.Span) { s.With, s.Backward = ben, true })
	finds("10 200", false, func(s *account.Span) { s.With = ben + "/desk" })
	finds("5 40", false, func(s *account.Span) { s.With, s.Places = cal, []account.Key{key(40), key(2), key(10), key(5)} })
	finds("1 3 4", true, func(s *account.Span) { s.MaxBytes = 3 })
	finds("300", true, func(s *account.Span) { s.MaxBytes, s.Backward = 1, true })
	finds("", false, func(s *account.Span) { s.Created-- })

	all.Max, all.Backward = 251, true // in several batches
	entries, _, err := e.History(t.Context(), all)
	check(t, err)
	equal(t, len(entries), 251)
	for i, entry := range entries {
		equal(t, entry.Place, key(300-i))
	}

	e.exec("UPDATE logs SET pruned_to = 7")
	placeOf := func(jid string, id account.Key, alias string) [2]account.Key {
		place, prunedTo, err := e.PlaceOf(t.Context(), jid, id, alias)
		check(t, err)
		return [...]account.Key{place, prunedTo}
	}
	absent := [...]account.Key{0, 7}
	equal(t, placeOf(ana, key(-100), "x"), [...]account.Key{key(4), 0})
	equal(t, placeOf(ana, key(4), "theirs"), [...]account.Key{key(3), 0})
	equal(t, placeOf(ana, key(3), "x"), absent) // an import gave it that key, which may have been another message's
	equal(t, placeOf(ana, key(2), "waits"), absent)
	equal(t, placeOf(ana, 0, "Theirs"), absent)
	equal(t, placeOf(ben, key(9), "theirs"), absent)
}

func testHistoryOfARareResource(t *testing.T, e *env) {
	span := fillArchive(t, e.Store, ana, maxPassedOver+3, func(i int, e *account.Entry) {
		if i == 1 {
			e.With = cal + "/desk"
		}
	})
	span.With = cal + "/desk"
	entries, cut, err := e.History(t.Context(), span)
	equal(t, len(entries) == 1 && cut && err == nil, true)
	span.Backward = true
	_, _, err = e.History(t.Context(), span)
	is(t, err, account.ErrSparse)
}

// BenchmarkHistory gives the time of a page in an archive of a million entries, as a ratio to that in one of a thousand.
func BenchmarkHistory(b *testing.B) {
	b.Run("SQLite", func(b *testing.B) { benchmarkHistory(b, Options{DataDir: b.TempDir()}) })
	b.Run("MariaDB", func(b *testing.B) { benchmarkHistory(b, Options{URL: testenv.MariaDB(b).URL(b)}) })
	b.Run("MySQL", func(b *testing.B) { benchmarkHistory(b, Options{URL: testenv.MySQL(b).URL(b)}) })
}

func benchmarkHistory(b *testing.B, o Options) {
	s := must(Open(b.Context(), o))
	defer s.Close()
	xml := "<message type='chat'><body>" + strings.Repeat("x", 200) + "</body></message>"
	sizes := [...]int{1000, 1_000_000}
	var spans [2]account.Span
	for i, jid := range []string{ana, ben} {
		spans[i] = fillArchive(b, s, jid, sizes[i], func(i int, e *account.Entry) {
			if e.XML, e.With = xml, fmt.Sprintf("%s/%d", cal, i%3); i <= 100 { // only the oldest
				e.With = ana
			}
		})
		spans[i].Backward = true
	}
	for _, page := range []struct {
		name string
		edit func(s *account.Span, size int)
	}{
		{"Last", func(*account.Span, int) {}},
		{"With", func(s *account.Span, _ int) { s.With = cal }},
		{"WithLongAgo", func(s *account.Span, _ int) { s.With = ana }},
		{"WithResource", func(s *account.Span, _ int) { s.With = cal + "/1" }},
		{"Between", func(s *account.Span, size int) { s.From, s.To = key(size/4), key(size/2) }},
		{"WithBetween", func(s *account.Span, size int) { s.With, s.From, s.To = cal, key(size/4), key(size/2) }},
		{"WithBefore", func(s *account.Span, size int) { s.With, s.To = cal, key(size/2) }},
		{"WithForward", func(s *account.Span, size int) { s.With, s.From, s.Backward = cal, key(size/2), false }},
		{"Forward", func(s *account.Span, size int) { s.From, s.Backward = key(size/2), false }},
	} {
		b.Run(page.name, func(b *testing.B) {
			var took [2][]time.Duration
			for b.Loop() {
				for i, span := range spans {
					page.edit(&span, sizes[i])
					began := time.Now()
					place, _, _ := s.PlaceOf(b.Context(), span.Owner, key(sizes[i]/2), "") // as for <before/>
					entries, _, err := s.History(b.Context(), span)
					if took[i] = append(took[i], time.Since(began)); place == 0 || len(entries) != span.Max {
						b.Fatal(place, len(entries), err)
					}
				}
			}
			median := func(i int) float64 { return slices.Sorted(slices.Values(took[i]))[b.N/2].Seconds() }
			b.ReportMetric(median(1)*1000, "ms/page")
			b.ReportMetric(median(1)/median(0), "ratio")
		})
	}
}
