package work

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/metrics"
)

// inPool runs test in virtual time. The bubble also fails it if a worker outlives Close.
func inPool(t *testing.T, workers, queue int, test func(*testing.T, *Pool)) {
	synctest.Test(t, func(t *testing.T) {
		p := New("sql", workers, queue, func() time.Duration { return 5 * time.Second }, new(metrics.Set))
		defer p.Close(context.Background())
		test(t, p)
	})
}

func taking(d time.Duration) func(context.Context) { return func(context.Context) { time.Sleep(d) } }

func TestBoundsAndOrder(t *testing.T) {
	inPool(t, 1, 3, func(t *testing.T, p *Pool) {
		p.Submit(taking(time.Second))
		var order []int
		for i := range 4 {
			if accepted := p.Submit(func(context.Context) { order = append(order, i) }); accepted != (i < 3) {
				t.Errorf("job %d: accepted %v", i, accepted)
			}
		}
		if p.Depth() != 3 || p.Saturation() != 1 || p.metrics.Limited.Values()["sql-queue"] != 1 {
			t.Errorf("depth %d, saturation %v, limited %v", p.Depth(), p.Saturation(), p.metrics.Limited.Values())
		}
		p.Close(context.Background())
		if !slices.Equal(order, []int{0, 1, 2}) || p.Submit(taking(0)) {
			t.Errorf("Close ran %v, and must then refuse jobs", order)
		}
	})
}

func TestLateJobIsCalledWithACancelledContext(t *testing.T) {
	inPool(t, 1, 100, func(t *testing.T, p *Pool) {
		causes := make(chan error, 2)
		report := func(ctx context.Context) { causes <- context.Cause(ctx) }
		p.Submit(taking(6 * time.Second))
		p.Submit(report)
		time.Sleep(4 * time.Second)
		p.Submit(report)
		if got := p.Saturation(); got != 0.8 {
			t.Errorf("saturation %v after four of five seconds", got)
		}
		if late, timely := <-causes, <-causes; !errors.Is(late, ErrWaited) || timely != nil {
			t.Errorf("causes %v and %v", late, timely)
		}
	})
}

func TestWorkersStartOnDemandAndRetire(t *testing.T) {
	inPool(t, 4, 10, func(t *testing.T, p *Pool) {
		want := func(when string, n int) {
			synctest.Wait()
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.running != n {
				t.Errorf("%s: %d workers, want %d", when, p.running, n)
			}
		}
		want("at first", 0)
		for range 10 {
			p.Submit(taking(time.Millisecond))
		}
		want("in a burst", 4)
		for range 30 {
			time.Sleep(retireAfter / 10)
			p.Submit(taking(0))
		}
		want("in a trickle", 1)
		time.Sleep(2 * retireAfter)
		want("when idle", 0)
	})
}

func TestJobSubmittedAsItsWorkerRetiresStillRuns(t *testing.T) {
	inPool(t, 1, 1, func(_ *testing.T, p *Pool) {
		for range 2000 {
			done := make(chan struct{})
			p.Submit(func(context.Context) { close(done) })
			<-done // a lost job is a deadlock, which the bubble reports
			time.Sleep(retireAfter)
		}
	})
}

func TestPanicIsCountedAndTheWorkerGoesOn(t *testing.T) {
	inPool(t, 1, 1, func(t *testing.T, p *Pool) {
		ran := false
		p.Submit(func(context.Context) { panic("in a job") })
		p.Submit(func(context.Context) { ran = true })
		synctest.Wait()
		if panics := p.metrics.Panics.Load(); panics != 1 || !ran {
			t.Errorf("%d panics; the next job ran: %v", panics, ran)
		}
	})
}

func TestClosePastItsDeadlineCancelsJobs(t *testing.T) {
	inPool(t, 1, 1, func(t *testing.T, p *Pool) {
		ended := make(chan time.Time, 1)
		p.Submit(func(ctx context.Context) { <-ctx.Done(); ended <- time.Now() })
		deadline := time.Now().Add(time.Second)
		ctx, cancel := context.WithDeadline(context.Background(), deadline)
		defer cancel()
		p.Close(ctx)
		if at := <-ended; !at.Equal(deadline) {
			t.Errorf("cancelled at %v, want %v", at, deadline)
		}
	})
}
