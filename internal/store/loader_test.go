package store

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// slowLoads is a queue whose queries each take a second of the bubble's time.
type slowLoads struct {
	*loadQueue
	t     *testing.T
	mu    sync.Mutex
	sizes []int
}

func newSlowLoads(t *testing.T) *slowLoads {
	s := &slowLoads{t: t}
	s.loadQueue = newLoadQueue(func(batch []*load) {
		s.mu.Lock()
		s.sizes = append(s.sizes, len(batch))
		s.mu.Unlock()
		time.Sleep(time.Second)
	})
	return s
}

// ask adds n loads, and returns the sizes of the queries that have begun since the last call.
func (s *slowLoads) ask(n int) (sizes []int) {
	for range n {
		s.add(&load{ctx: s.t.Context(), done: make(chan struct{})})
		synctest.Wait()
	}
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	sizes, s.sizes = s.sizes, nil
	return sizes
}

func (s *slowLoads) finish() {
	time.Sleep(time.Minute)
	synctest.Wait()
	equal(s.t, s.state(), [2]int{0, 0})
}

// state is the number of loaders, and of loads that wait.
func (s *slowLoads) state() [2]int {
	s.loadQueue.mu.Lock()
	defer s.loadQueue.mu.Unlock()
	return [2]int{s.loaders, len(s.waiting)}
}

func TestFullBatchEndsALoadersRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlowLoads(t)
		equal(t, s.ask(steadyLoaders), []int{1, 1})
		time.Sleep(time.Second + maxRest/2)
		equal(t, s.ask(maxBatch-1), nil)
		equal(t, s.ask(1), []int{maxBatch})
		equal(t, s.state(), [2]int{steadyLoaders, 0})
		s.finish()
	})
}

func TestFullBatchesGetFurtherLoadersAndNoRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlowLoads(t)
		s.ask(steadyLoaders)
		equal(t, s.ask((maxLoaders-steadyLoaders)*maxBatch), slices.Repeat([]int{maxBatch}, maxLoaders-steadyLoaders))
		equal(t, s.ask(maxLoaders*maxBatch+5), nil)
		time.Sleep(time.Second)
		equal(t, s.ask(0), slices.Repeat([]int{maxBatch}, maxLoaders))
		time.Sleep(time.Second)
		equal(t, s.ask(0), []int{5})
		s.finish()
	})
}
