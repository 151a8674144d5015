package store

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/testenv"
)

// watcher is a server that looks for strangers when it is told to.
type watcher struct {
	*env
	ticks chan time.Time
	met   atomic.Int64
	leave func()
}

func newWatcher(t *testing.T, url string, clustered bool) *watcher {
	w := &watcher{env: newEnv(t, Options{URL: url}), ticks: make(chan time.Time)}
	ctx, stop := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	watching.Go(func() { w.WatchForStrangers(ctx, clustered, w.ticks, func() { w.met.Add(1) }) })
	w.leave = func() { stop(); watching.Wait() }
	t.Cleanup(w.leave)
	w.ticks <- start // it has shown itself
	return w
}

// meetings looks for long enough to find a stranger or to forget one.
func (w *watcher) meetings() int64 {
	for range strangerGoneAfter + 1 {
		w.ticks <- start
	}
	return w.met.Load()
}

func testStrangers(t *testing.T, server *testenv.Server) {
	url := server.URL(t)
	// gone waits until the server has freed a lock.
	gone := func(e *env, lock string) {
		e.await("free", func(Health) (free bool) {
			check(t, e.read(t.Context(), func(t *tx) error { return t.get("SELECT IS_FREE_LOCK("+lock+")", nil, &free) }))
			return free
		})
	}
	first := newWatcher(t, url, false)
	equal(t, newWatcher(t, server.URL(t), false).meetings(), 0) // of another database
	equal(t, first.meetings(), 0)

	second := newWatcher(t, url, false)
	equal(t, second.meetings(), 1)
	second.leave()

	t.Log("a successor does not meet a server that has stepped aside, though that is still connected")
	first.leave()
	gone(first.env, aloneLock)
	node, other := newWatcher(t, url, true), newWatcher(t, url, true)
	equal(t, node.meetings()+other.meetings(), 0)

	t.Log("a server that lacks the cluster's settings is met on both sides, each time")
	for round := range int64(2) {
		lone := newWatcher(t, url, false)
		equal(t, []int64{lone.meetings(), node.meetings()}, []int64{1, round + 1})
		check(t, lone.Close()) // as in a crash
		gone(node.env, aloneLock)
		equal(t, node.meetings(), round+1)
	}
}
