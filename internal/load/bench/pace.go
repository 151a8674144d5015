package bench

import (
	"cmp"
	"context"
	"math"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	unpaced      = math.MaxFloat64
	pollInterval = 10 * time.Millisecond
)

// pace calls do(0) to do(n-1), rate times a second. If it falls behind it catches up.
func pace(ctx context.Context, n int, rate float64, do func(k int)) error {
	start := time.Now()
	for k := 0; k < n && ctx.Err() == nil; k++ {
		if wait := time.Duration(float64(k)/rate*float64(time.Second)) - time.Since(start); wait > 0 && sleep(ctx, wait) != nil {
			break
		}
		do(k)
	}
	return context.Cause(ctx)
}

// paceJobs is pace for jobs that block. At most limit run at once, so a slow server sets its own pace.
func paceJobs(ctx context.Context, n int, rate float64, limit int, job func(ctx context.Context, k int) error) error {
	group, running := errgroup.WithContext(ctx)
	queue := make(chan int)
	for range min(n, limit) {
		group.Go(func() error {
			for k := range queue {
				if err := job(running, k); err != nil {
					return err
				}
			}
			return nil
		})
	}
	_ = pace(running, n, rate, func(k int) { // the group has the cause
		select {
		case queue <- k:
		case <-running.Done():
		}
	})
	close(queue)
	err := group.Wait()
	return cmp.Or(context.Cause(ctx), err)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// poll waits until check succeeds, and otherwise returns its last error.
func poll(ctx context.Context, timeout, interval time.Duration, check func() error) error {
	for deadline := time.Now().Add(timeout); ; {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		if err := sleep(ctx, interval); err != nil {
			return err
		}
	}
}
