package last

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/metrics"
	"xmppd/session"
)

// touches is a Store for a Log that only saves.
type touches struct {
	Store
	touch func([]account.Visit) error
}

func (s touches) Touch(_ context.Context, _ account.Run, _ time.Time, visits []account.Visit) error {
	return s.touch(visits)
}

func testLog(users int, touch func([]account.Visit) error) *Log {
	set := new(metrics.Set)
	set.Users.Add(int64(users))
	return newLog(Config{Metrics: set, Now: time.Now, Directory: session.NewDirectory(nil, nil, set), Store: touches{touch: touch}})
}

func name(i int) string { return strconv.Itoa(i) + "@example.test" }

func TestRoomFollowsTheNumberOfUsers(t *testing.T) {
	const users = 2 * spareRoom
	var saved int
	l := testLog(users, func(visits []account.Visit) error {
		if saved += len(visits); len(visits) > batch {
			t.Errorf("a batch of %d", len(visits))
		}
		return nil
	})
	for i := range users {
		l.put(name(i), entry{})
		l.cfg.Metrics.Users.Add(-1)
	}
	if err := l.save(t.Context()); err != nil || saved != users {
		t.Errorf("%d users left at once, and %d were saved: %v", users, saved, err)
	}

	l, saved = testLog(0, l.cfg.Store.(touches).touch), 0
	for i := range users {
		l.put(name(i), entry{})
	}
	if err := l.save(t.Context()); err != nil || saved > spareRoom {
		t.Errorf("a node without users kept %d: %v", saved, err)
	}
}

func TestUsersWhoStayCostOneWrite(t *testing.T) {
	for users, want := range map[int]int{0: 0, 2_000_000: 1} {
		var writes int
		l := testLog(users, func(visits []account.Visit) error { writes += 1 + len(visits); return nil })
		if err := l.save(t.Context()); err != nil || writes != want {
			t.Errorf("%d users cost %d writes: %v", users, writes, err)
		}
	}
}

func TestEntryStaysUntilItIsSaved(t *testing.T) {
	var during func() error
	l := testLog(0, func([]account.Visit) error { return during() })
	l.put(name(0), entry{created: 2, status: "first"})
	for _, step := range []struct {
		what, want string
		during     func() error
	}{
		{"an outage", "first", func() error { return errors.New("away") }},
		{"a newer one", "second", func() error { l.put(name(0), entry{created: 2, status: "second"}); return nil }},
		{"one of an earlier owner", "", func() error { l.put(name(0), entry{created: 1, status: "late"}); return nil }},
	} {
		during = step.during
		_ = l.save(t.Context())
		var got string
		for _, v := range l.Unsaved([]string{name(0)}).Visits {
			got = v.Status
		}
		if got != step.want {
			t.Errorf("after %s: %q waits, want %q", step.what, got, step.want)
		}
	}
}

// BenchmarkNote is what logins and logouts do from all cores.
func BenchmarkNote(b *testing.B) {
	names := make([]string, 100_000)
	for i := range names {
		names[i] = name(i)
	}
	l := testLog(len(names), nil)
	b.RunParallel(func(pb *testing.PB) {
		for i := rand.IntN(len(names)); pb.Next(); i++ {
			l.put(names[i%len(names)], entry{at: int64(i)})
		}
	})
}
