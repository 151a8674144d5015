package store

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

// key is the nth second after start.
func key(n int) account.Key { return account.KeyAt(start.Add(time.Duration(n) * time.Second)) }

// mark is the postmark of key(n). traits has a letter for each of Archived, Waiting, Stranger, Queued and, as r, Again.
func mark(n int, traits, xml string) account.Postmark {
	has := func(letter string) bool { return strings.Contains(traits, letter) }
	return account.Postmark{Queued: has("q"), Again: has("r"), Entry: account.Entry{
		ID: key(n), Place: key(n), With: cal + "/phone", XML: xml, Archived: has("a"), Waiting: has("w"), Stranger: has("s"),
	}}
}

// series is the marks from one number up to another, each with its number as XML.
func series(from, to int, traits string) (marks []account.Postmark) {
	for n := from; n < to; n++ {
		marks = append(marks, mark(n, traits, fmt.Sprintf("<%d>", n)))
	}
	return marks
}

func (e *env) post(postings ...*account.Posting) (revised []string) {
	e.t.Helper()
	changes, err := e.Post(e.t.Context(), 1, postings)
	check(e.t, err)
	for _, c := range changes {
		revised = append(revised, c.JID)
	}
	return revised
}

// send posts to one account, and returns each Refused.
func (e *env) send(jid string, marks ...account.Postmark) (refused []error) {
	e.t.Helper()
	e.post(&account.Posting{Owner: jid, Postmarks: marks})
	for _, m := range marks {
		refused = append(refused, m.Refused)
	}
	return refused
}

func (e *env) waits(jid string) (xml string) {
	e.t.Helper()
	for after, more := account.Key(0), true; more; {
		entries, further, err := e.Waiting(e.t.Context(), jid, after, 1<<20)
		check(e.t, err)
		for _, entry := range entries {
			xml, after = xml+entry.XML, entry.ID
		}
		more = further
	}
	return xml
}

// archived is the XML of an account's archive, in its order.
func (e *env) archived(jid string) (all string) {
	e.t.Helper()
	var xml string
	check(e.t, e.read(e.t.Context(), func(t *tx) error {
		return t.each("SELECT COALESCE(xml, '') FROM entries JOIN accounts a ON a.id = owner WHERE jid = ? AND flags & 1 <> 0 ORDER BY place",
			args{jid}, args{&xml}, func() error {
				all += xml
				return nil
			})
	}))
	return all
}

// balanced checks every counter against the rows that it counts.
func (e *env) balanced() {
	e.t.Helper()
	sum := func(flags string) string {
		return "(SELECT COALESCE(SUM(128 + COALESCE(LENGTH(xml), 0)), 0) FROM entries e WHERE e.owner = a.id AND flags & " + flags + " = " + flags + ")"
	}
	equal(e.t, e.count("accounts a LEFT JOIN logs l ON l.owner = a.id WHERE messages <> (SELECT COUNT(*) FROM waiting w WHERE w.owner = a.id)"+
		" OR message_bytes <> (SELECT COALESCE(SUM(size), 0) FROM waiting w WHERE w.owner = a.id)"+
		" OR COALESCE(bytes, 0) <> "+sum("1")+" OR COALESCE(stranger_bytes, 0) <> "+sum("3")), 0)
	equal(e.t, e.count("entries e LEFT JOIN waiting w ON w.owner = e.owner AND w.id = e.id WHERE flags & 1 = 0 AND w.id IS NULL"), 0)
}

func testPost(t *testing.T, e *env) {
	e.create(ana, ben)
	late := mark(2, "w", "<b a='\\\x00'>é</b>")
	late.Place, late.Dated, late.Stranger, late.Alias = key(9), true, true, "theirs"
	earlier := mark(5, "aw", "<earlier/>")
	earlier.Created = e.load(ana).Created - 1
	lost := &account.Posting{Owner: cal, Postmarks: []account.Postmark{mark(1, "aw", "<lost/>")}, Busy: true}
	e.post(lost, &account.Posting{Owner: ben, Postmarks: []account.Postmark{mark(1, "a", "<sent/>")}})
	equal(t, []any{lost.Busy, lost.Postmarks[0].Refused}, []any{false, account.ErrNotFound})
	equal(t, e.send(ana, mark(3, "aw", "<c/>"), late, mark(1, "aw", "<a/>"), mark(4, "", "<none/>"), earlier),
		[]error{nil, nil, nil, nil, account.ErrNotFound})
	equal(t, e.archived(ana)+e.archived(ben)+e.waits(ben)+e.waits(cal), "<a/><c/><sent/>")

	entries, more, err := e.Waiting(t.Context(), ana, key(1), 1)
	equal(t, []any{entries, more, err}, []any{[]account.Entry{late.Entry}, true, nil})
	entries, more, err = e.Waiting(t.Context(), ana, 0, len("<a/><c/>"+late.XML))
	equal(t, []any{len(entries), more, err}, []any{3, false, nil})
	e.balanced()

	e.post(&account.Posting{Owner: ana, Postmarks: []account.Postmark{mark(6, "aw", "<d/>"), mark(7, "w", "<e/>")},
		Confirmed: []account.Key{key(1), key(2), key(2), key(6), key(7), key(99)}})
	equal(t, []string{e.waits(ana), e.archived(ana)}, []string{"<c/>", "<a/><c/><d/>"})
	equal(t, e.count("aliases"), 0)
	equal(t, must(e.LastKey(t.Context())), key(9))
	e.balanced()
}

func testAnnouncements(t *testing.T, e *env) {
	e.create(ana)
	for i, step := range []struct {
		account.Posting
		revised, hasOffline bool
	}{
		{account.Posting{Postmarks: []account.Postmark{mark(1, "awq", "<a/>")}}, false, true},
		{account.Posting{Confirmed: []account.Key{key(1)}, Stranded: true}, false, false},
		{account.Posting{Outdated: true}, true, false},
		{account.Posting{Postmarks: []account.Postmark{mark(2, "awq", "<b/>")}}, false, true},
		{account.Posting{Stranded: true}, true, true},
		{account.Posting{Postmarks: []account.Postmark{mark(3, "w", "<c/>")}, Stranded: true, Outdated: true}, false, true},
		{account.Posting{Confirmed: []account.Key{key(2), key(3)}}, true, false},
		{account.Posting{Postmarks: []account.Postmark{mark(4, "w", "<d/>"), mark(5, "w", "<e/>")}}, true, true},
	} {
		before := e.load(ana)
		step.Owner = ana
		revised, after := e.post(&step.Posting), e.load(ana)
		equal(t, []any{i, len(revised) == 1, after.Revision == before.Revision+1, after.HasOffline}, []any{i, step.revised, step.revised, step.hasOffline})
	}
	e.exec("DELETE FROM entries WHERE place = ?", int64(key(4)))
	equal(t, e.waits(ana), "<e/>")
	e.exec("DELETE FROM entries WHERE place = ?", int64(key(5)))
	equal(t, e.post(&account.Posting{Owner: ana, Outdated: true}), []string{ana})
	equal(t, e.load(ana).HasOffline, false)
	e.balanced()
}

func testRepeats(t *testing.T, e *env) {
	e.create(ana, ben)
	overtaken := mark(2, "aw", "<b/>")
	overtaken.Place += account.MaxDrift
	e.send(ana, mark(1, "aw", "<a/>"), overtaken, mark(5000, "a", "<z/>"))
	equal(t, e.send(ana, mark(1, "awr", "<a/>"), mark(2, "awr", "<b/>"), mark(3, "awr", "<c/>"), mark(3, "awr", "<c/>"), mark(5000, "ar", "<z/>")), make([]error, 5))
	equal(t, []string{e.waits(ana), e.archived(ana)}, []string{"<a/><b/><c/>", "<a/><c/><b/><z/>"})

	// Without Again: a repeat, another sender's message with the same ID, and one with the same place.
	y, twin, rival := mark(1, "a", "<y/>"), mark(1, "aw", "<twin/>"), mark(0, "a", "<rival/>")
	y.With, twin.With, rival.Place = "other@example.org", "other@example.org", key(3)
	e.post(&account.Posting{Owner: ben, Postmarks: []account.Postmark{mark(1, "a", "<x/>"), mark(1, "a", "<x dated=''/>"), y}},
		&account.Posting{Owner: ana, Postmarks: []account.Postmark{mark(2, "aw", "<b/>"), twin, rival}})
	equal(t, []string{e.waits(ana), e.archived(ana), e.archived(ben)}, []string{"<a/><twin/><b/><c/>", "<a/><twin/><c/><rival/><b/><z/>", "<x/><y/>"})

	// In a cluster each node gives its own place, so no key collides when a repeat is written before its original.
	for i, traits := range []string{"a", "aw"} {
		original, repeat := mark(10+i, traits, "<"+traits+"/>"), mark(10+i, "ar", "<"+traits+"/>")
		original.Place, repeat.Place = original.ID+1, repeat.ID+2
		e.send(ben, repeat)
		e.send(ben, original)
	}
	equal(t, []string{e.waits(ben), e.archived(ben)}, []string{"", "<x/><y/><a/><aw/>"})
	e.balanced()
}

func testWaitingQuota(t *testing.T, e *env) {
	e.create(ana, ben)
	e.limit(func(l *limits.Limits) { l.OfflineMessages, l.StoredBytes, l.OutputBytes = 2, 4000, 1000 })
	kilobyte, full := strings.Repeat("x", 1000-rowOverhead), account.ErrQuota
	equal(t, e.send(ana, mark(1, "aw", "<a/>"), mark(2, "aw", kilobyte+kilobyte), mark(3, "aw", "<b/>"), mark(4, "aw", "<c/>"), mark(5, "a", "<d/>")),
		[]error{nil, full, nil, full, nil})
	equal(t, e.archived(ana), "<a/><b/><d/>")

	var marks []account.Postmark
	for n := range 7 {
		marks = append(marks, mark(n, "wq", kilobyte))
	}
	equal(t, e.send(ben, marks...), []error{nil, nil, nil, nil, nil, nil, full})
	e.balanced()
}

func testEntryTooLargeForAPacket(t *testing.T, e *env) {
	e.create(ana)
	var want error
	if e.Shared() {
		want = account.ErrQuota
	}
	equal(t, e.send(ana, mark(1, "a", strings.Repeat("x", 900<<10)), mark(2, "a", strings.Repeat("'", 600<<10)), mark(3, "aw", "<a/>")), []error{nil, want, nil})
	equal(t, e.waits(ana), "<a/>")
	e.balanced()
}

func testLockedAccountIsPassedOver(t *testing.T, e *env) {
	e.create(ana, ben)
	held := &account.Posting{Owner: ana, Postmarks: []account.Postmark{mark(1, "w", "<a/>")}}
	e.send(ana, mark(2, "aw", "<b/>"))
	e.send(ben, mark(2, "w", "<b/>"))
	must(e.update(t.Context(), ana, func(t *tx, r *row) error {
		_, err := t.clear([]int64{r.id})
		e.post(held, &account.Posting{Owner: ben, Postmarks: []account.Postmark{mark(1, "aw", "<a/>")}, Confirmed: []account.Key{key(2)}})
		equal(e.t, must(e.PruneLogs(t.ctx, start.AddDate(1, 0, 0))), 0)
		equal(e.t, e.archived(ben)+e.archived(ana), "<b/>")
		return err
	}))
	equal(t, []any{held.Busy, held.Postmarks[0].Refused, e.waits(ana), e.waits(ben)}, []any{true, nil, "", "<a/>"})
	e.post(held)
	equal(t, []any{held.Busy, e.waits(ana)}, []any{false, "<a/>"})
}

func testAnnounceWaiting(t *testing.T, e *env) {
	const dee = "dee@example.test"
	e.create(ana, ben, cal, dee)
	e.send(ana, series(0, maxList+1, "wq")...)
	e.send(ben, mark(1, "w", "")) // is announced
	e.send(cal, mark(1, "a", ""))
	e.send(dee, mark(1, "wq", ""))
	var announced []string
	announce := func(then func()) {
		check(t, e.AnnounceWaiting(t.Context(), func(changes []account.Change) {
			for _, c := range changes {
				announced = append(announced, c.JID)
				equal(t, e.load(c.JID).Version, c.Version)
			}
			then()
		}))
	}
	want, release := []string{ana, dee}, func() {}
	if e.Shared() { // a frozen node has ana until dee is done
		locked, done := make(chan struct{}), make(chan struct{})
		want, release = []string{dee, ana}, sync.OnceFunc(func() { close(done) })
		defer release()
		go func() {
			_, _ = e.update(t.Context(), ana, func(*tx, *row) error {
				close(locked)
				<-done
				return nil
			})
		}()
		<-locked
	}
	announce(release)
	announce(release)
	equal(t, announced, want)
}
