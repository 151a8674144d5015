package store

import (
	"fmt"
	"testing"
	"time"

	"xmppd/internal/account"
)

func (e *env) visit(jid string, at time.Time, online bool) account.Visit {
	return account.Visit{Activity: account.Activity{JID: jid, At: at}, Created: e.load(jid).Created, Online: online}
}

func (e *env) touch(run account.Run, alive time.Time, visits ...account.Visit) {
	e.t.Helper()
	check(e.t, e.Touch(e.t.Context(), run, alive, visits))
}

func (e *env) seen(jid string, living ...account.Run) account.Activity {
	return must(e.LastVisits(e.t.Context(), []string{jid}, living))[jid].Activity
}

func minute(n time.Duration) time.Time { return start.Add(n * time.Minute) }

func testActivity(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(ana, ben, cal)
	latest, late := e.visit(ana, minute(60), false), e.visit(ana, start, false)
	latest.Status, late.Status = "gone 🎣", "late news"
	e.touch(1, start, account.Visit{Activity: account.Activity{JID: "nobody@x", At: start}}, e.visit(ben, start, false), latest)
	e.touch(2, start, late)
	equal(t, must(e.LastVisits(ctx, []string{ana, cal, "nobody@x"}, nil)), map[string]account.Visit{ana: latest, cal: e.visit(cal, time.Time{}, false)})
	equal(t, must(e.Recent(ctx, 5)), []string{ana, ben})
	equal(t, must(e.Recent(ctx, 1)), []string{ana})
	equal(t, e.load(ana).Revision, 1)
}

func testVisitorsOfADeadRun(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(ana, ben, cal)
	e.touch(1, start, e.visit(ana, start, true), e.visit(ben, start, true), e.visit(cal, start, true))
	e.touch(2, start, e.visit(ana, start, true), e.visit(cal, start, true))
	e.touch(1, minute(1), e.visit(ana, minute(1), true), e.visit(ben, minute(1), false))
	e.touch(2, minute(2), e.visit(ana, minute(2), false)) // she stays on the other
	e.touch(1, minute(5))
	e.touch(2, minute(9))
	times := func(living ...account.Run) []time.Time {
		return []time.Time{e.seen(ana, living...).At, e.seen(ben, living...).At, e.seen(cal, living...).At}
	}
	equal(t, times(1, 2), []time.Time{minute(2), minute(1), start})
	equal(t, times(2), []time.Time{minute(5), minute(1), minute(5)})
	equal(t, times(), []time.Time{minute(5), minute(1), minute(9)})

	equal(t, must(e.SilentRuns(ctx, minute(6))), []account.Run{1})
	equal(t, must(e.SettleRun(ctx, 1)), false)
	check(t, e.EndRun(ctx, 2))
	equal(t, times(), []time.Time{minute(5), minute(1), minute(5)})
	equal(t, e.count("runs")+e.count("visitors"), 0)
}

func testLargeRunIsSettledInBatches(t *testing.T, e *env) {
	var dumps []account.Dump
	var visits []account.Visit
	for i := range maxList + 1 {
		a := account.Activity{JID: fmt.Sprint(i, "@x"), At: start}
		dumps = append(dumps, account.Dump{JID: a.JID})
		visits = append(visits, account.Visit{Activity: a, Created: start.UnixMicro(), Online: true})
	}
	must(e.Import(t.Context(), dumps, false))
	e.touch(1, minute(1), visits...)
	equal(t, must(e.SettleRun(t.Context(), 1)), true)
	equal(t, must(e.SettleRun(t.Context(), 1)), false)
	equal(t, e.count(fmt.Sprint("activity WHERE seen_at = ", minute(1).UnixMicro())), len(visits))
	equal(t, e.count("runs")+e.count("visitors"), 0)
}

func testWritesForAnEarlierOwner(t *testing.T, e *env) {
	e.create(ana)
	earlier := e.visit(ana, start, true)
	e.touch(1, minute(1), earlier)
	must(e.Delete(t.Context(), ana))
	e.create(ana)
	e.touch(1, minute(2), earlier)
	equal(t, e.seen(ana), account.Activity{JID: ana})

	stale, fresh := mark(1, "w", ""), mark(2, "w", "")
	stale.Created, fresh.Created = earlier.Created, e.load(ana).Created
	equal(t, e.send(ana, stale, fresh), []error{account.ErrNotFound, nil})
}
