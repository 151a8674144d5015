package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"xmppd/internal/account"
)

// together runs f n times at once, and returns the errors.
func together(n int, f func(i int) error) []error {
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = f(i) })
	}
	wg.Wait()
	return errs
}

func testBatchedLoads(t *testing.T, e *env) {
	must(e.Import(t.Context(), append(population(0, 9, 9, 4), fullDump(ana)), false))
	jids := []string{ana, "nobody@example.test", "user1@example.test", "user2@example.test"}
	alone := make(map[string]*account.Record)
	for _, jid := range jids {
		alone[jid], _ = e.Load(t.Context(), jid)
	}

	// Take the loaders' places, so that every call has to queue.
	const calls = maxBatch + 10
	for taken := false; !taken; runtime.Gosched() { // once the earlier loaders have had their rest
		e.loads.mu.Lock()
		if taken = e.loads.loaders == 0; taken {
			e.loads.loaders = maxLoaders
		}
		e.loads.mu.Unlock()
	}
	before := e.Health().Calls
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, errOf(e.Load(gone, ana)), context.Canceled)
	go func() {
		for waiting := 0; waiting <= calls; runtime.Gosched() {
			e.loads.mu.Lock()
			waiting = len(e.loads.waiting)
			e.loads.mu.Unlock()
		}
		e.loads.mu.Lock()
		e.loads.loaders = 1
		e.loads.mu.Unlock()
		e.loads.drain()
	}()
	records, owned := make([]*account.Record, calls), make(map[*account.Contact]bool)
	for i, err := range together(calls, func(i int) (err error) {
		records[i], err = e.Load(t.Context(), jids[i%len(jids)])
		return err
	}) {
		if equal(t, records[i], alone[jids[i%len(jids)]]); records[i] == nil {
			is(t, err, account.ErrNotFound)
			continue
		}
		equal(t, owned[&records[i].Contacts[0]], false)
		owned[&records[i].Contacts[0]] = true
	}
	equal(t, e.Health().Calls-before, 2)
}

// increment counts in both names of a pair.
func increment(p *account.Pair) error {
	for _, c := range []*account.Contact{&p.User.Contact, &p.Contact.Contact} {
		n, _ := strconv.Atoi(c.Name)
		c.State, c.Name = account.Listed, strconv.Itoa(n+1)
	}
	return nil
}

func testContendedPairs(t *testing.T, e *env) {
	const writers, writes = 6, 15
	jids, nodes := []string{ana, ben, cal}, []*Store{e.Store, e.open()}
	e.create(jids...)
	feed := must(e.Feed(t.Context()))
	done := make(chan []error)
	go func() {
		done <- together(writers, func(i int) (err error) {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for range writes {
				order := random.Perm(len(jids))
				err = errors.Join(err, errOf(nodes[i%2].UpdatePair(t.Context(), jids[order[0]], jids[order[1]], increment)))
			}
			return err
		})
	}()
	total := func(r *account.Record) (sum uint64) {
		for _, c := range r.Contacts {
			sum += must(strconv.ParseUint(c.Name, 10, 64))
		}
		return sum
	}
	fed := map[string]uint64{ana: 1, ben: 1, cal: 1}
	for running := true; running; {
		select {
		case errs := <-done:
			check(t, errors.Join(errs...))
			running = false
		default:
		}
		r := e.load(ana)
		equal(t, total(r)+1, r.Revision) // a Record is one moment
		for _, c := range poll(t, feed) {
			fed[c.JID]++
			equal(t, c.Revision, fed[c.JID])
		}
	}
	equal(t, total(e.load(ana))+total(e.load(ben))+total(e.load(cal)), 2*writers*writes)
	equal(t, fed[ana]+fed[ben]+fed[cal], 3+2*writers*writes)
}

func testOneCreateWins(t *testing.T, e *env) {
	nodes, secrets, won := []*Store{e.Store, e.open()}, make([][]byte, 8), 0
	for i, err := range together(len(secrets), func(i int) error {
		secrets[i] = must(nodes[i%2].Secret(t.Context(), "salt"))
		return errOf(nodes[i%2].Create(t.Context(), ana, password("x")))
	}) {
		if equal(t, secrets[i], secrets[0]); err == nil {
			won++
		} else {
			is(t, err, account.ErrExists)
		}
	}
	equal(t, won, 1)
	equal(t, len(secrets[0]), 32)
	equal(t, string(must(e.Secret(t.Context(), "other"))) == string(secrets[0]), false)
}

func testPanicReleasesTheLock(t *testing.T, e *env) {
	e.create(ana)
	func() {
		defer func() { equal(t, recover(), "bug") }()
		must(e.UpdateDocuments(t.Context(), ana, func(d account.Documents) error {
			check(t, d.Put(account.Document{Kind: account.VCard}))
			panic("bug")
		}))
	}()
	must(e.SetSuspended(t.Context(), ana, true))
	equal(t, e.count("documents"), 0)
}
