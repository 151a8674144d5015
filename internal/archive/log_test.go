package archive

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

const roomy = 64 << 20

func ignore(error) {}

func away(*account.Ticket) Fate { return Away }

func TestWhatAReplayHasSeenButNotDeliveredIsAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		m := postmark(l, "<message/>")
		l.Append("ana", m, ignore, away)
		w := l.Watch("ana")
		_, _, _ = w.Read(t.Context(), 0, 0, 1)
		w.Close()
		finish(t, l, db)
		if _, _, announced := db.find("ana", m.ID); !announced {
			t.Error("no login would look for it")
		}
	})
}

func TestASessionMayEndAsItIsGivenAMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		m, found := postmark(l, "<message/>"), 0
		l.Wake = func(owner string) { found += len((&Watch{log: l, owner: owner}).unwritten(0, 0)) }
		l.Append("ana", m, ignore, func(t *account.Ticket) Fate {
			l.Strand(t)
			return Live
		})
		<-time.After(2 * moment)
		if _, _, announced := db.find("ana", m.ID); !announced || found == 0 {
			t.Errorf("announced: %v; found by another resource: %d", announced, found)
		}
	})
}

func TestWhatADeadNodeMayHaveHadIsAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		m := postmark(l, "<message/>")
		l.Append("ana", m, ignore, func(*account.Ticket) Fate { return Live })
		l.StrandAll()
		finish(t, l, db)
		if _, _, announced := db.find("ana", m.ID); !announced {
			t.Error("no login would look for it")
		}
	})
}

func TestNothingOvertakesAMessageBeforeItsReplayIsWoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, _ := start(t, roomy)
		l.Wake = func(owner string) {
			if order := l.stripe(owner); order.TryLock() {
				order.Unlock()
				t.Error("the next message could be delivered already")
			}
		}
		l.Append("ana", postmark(l, "<message/>"), ignore, func(*account.Ticket) Fate { return Behind })
	})
}

func TestALockedAccountIsNotTriedWithoutPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		db.set(busy)
		l.Append("ana", postmark(l, strings.Repeat("x", batchBytes)), ignore, away)
		<-time.After(10 * linger)
		if finish(t, l, db); db.posts > 12 {
			t.Errorf("it was tried %d times", db.posts)
		}
	})
}

func TestAFrozenDatabaseDoesNotHoldUpWhatIsInMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		db.set(hangs)
		l.Append("ana", postmark(l, "<message/>"), ignore, away)
		<-time.After(2 * patience)
		w, began := l.Watch("ana"), time.Now()
		defer w.Close()
		if entries, _, err := w.Read(t.Context(), 0, 0, 1<<10); len(entries) != 1 || err == nil || time.Since(began) > patience {
			t.Errorf("after %v came %v, %v", time.Since(began), entries, err)
		}
	})
}

func TestAWaitForALockedAccountEndsWhateverComesMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, db := start(t, roomy)
		db.set(busy)
		l.Append("ana", postmark(l, "<message/>"), ignore, away)
		over := make(chan bool, 1)
		l.Flush("ana", func(whole bool) { over <- whole })
		for range 2 * patience / time.Millisecond {
			m := postmark(l, "<message/>")
			m.Again = true
			l.Append("ana", m, ignore, away)
			<-time.After(time.Millisecond)
		}
		if len(over) == 0 || <-over {
			t.Error("whoever waits is not told that the account is stalled")
		}
	})
}

func TestARelayedMessageIsPlacedAfterThoseOfAnEarlierHome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(Config{Limits: limits.NewLive(limits.Default()), Now: time.Now})
		l.Cluster = struct{ Cluster }{} // which Append does not call
		relayed := postmark(l, "<message/>")
		seen := relayed.ID + account.KeysPerMicrosecond*1000
		l.Witness(seen)
		l.Append("ana", relayed, ignore, func(ticket *account.Ticket) Fate {
			if ticket.ID != relayed.ID || ticket.Place <= seen {
				t.Errorf("it has the ID %d and the place %d, but a client catches up from %d", ticket.ID, ticket.Place, seen)
			}
			return Live
		})
	})
}
