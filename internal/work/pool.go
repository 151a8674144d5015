// Package work runs what would block an event loop, on pools that are bounded in workers, in queue and in waiting time.
package work

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"xmppd/internal/metrics"
)

// retireAfter keeps a worker, and the stack that it has grown, through the gaps of steady load.
const retireAfter = time.Second

// ErrWaited is the context.Cause given to a job that waited too long for a worker.
var ErrWaited = errors.New("waited too long for a worker")

// Pool runs jobs, starting them in the order given. It is safe for concurrent use.
type Pool struct {
	name           string
	workers, bound int
	maxWait        func() time.Duration
	metrics        *metrics.Set
	ctx, late      context.Context
	cancel         context.CancelFunc

	mu      sync.Mutex
	queue   []task
	running int
	idle    []chan task // most recently used last, so that the others can retire
	closed  bool
	done    chan struct{} // closed when the last worker of a closed pool has ended
}

type task struct {
	run    func(context.Context)
	queued time.Time
}

// New returns a pool of at most workers goroutines, with room for queue jobs to wait. It starts none until they are needed.
func New(name string, workers, queue int, maxWait func() time.Duration, m *metrics.Set) *Pool {
	p := &Pool{name: name, workers: max(workers, 1), bound: queue, maxWait: maxWait, metrics: m, done: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	late, cancel := context.WithCancelCause(context.Background())
	cancel(ErrWaited)
	p.late = late
	return p
}

// Submit never blocks, and reports false if the pool is full or closed. An accepted job is always called: if it has
// waited past maxWait its context is already cancelled, so that it can answer without doing the work.
func (p *Pool) Submit(job func(ctx context.Context)) bool {
	t := task{job, time.Now()}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		return false
	case len(p.idle) > 0:
		last := len(p.idle) - 1
		p.idle[last] <- t
		p.idle = p.idle[:last]
	case p.running < p.workers:
		p.running++
		go p.work(t)
	case len(p.queue) < p.bound:
		p.queue = append(p.queue, t)
	default:
		p.metrics.Limited.Inc(p.name + "-queue")
		return false
	}
	return true
}

func (p *Pool) work(t task) {
	inbox := make(chan task, 1)
	retire := time.NewTimer(retireAfter)
	defer retire.Stop()
	for ; t.run != nil; t = p.next(inbox, retire) {
		p.run(t)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	// A job can have been queued since next gave up, because this worker still counted as running.
	if len(p.queue) > 0 {
		go p.work(p.pop())
		return
	}
	if p.running--; p.closed && p.running == 0 {
		close(p.done)
	}
}

// next waits for a job. The zero task tells the worker to end.
func (p *Pool) next(inbox chan task, retire *time.Timer) task {
	p.mu.Lock()
	if len(p.queue) > 0 || p.closed {
		defer p.mu.Unlock()
		return p.pop()
	}
	p.idle = append(p.idle, inbox)
	p.mu.Unlock()

	retire.Reset(retireAfter)
	select {
	case t := <-inbox:
		return t
	case <-retire.C:
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, other := range p.idle {
		if other == inbox {
			p.idle = append(p.idle[:i], p.idle[i+1:]...)
			return task{}
		}
	}
	return <-inbox // handed over just as the timer fired
}

func (p *Pool) pop() (t task) {
	if len(p.queue) > 0 {
		t, p.queue[0] = p.queue[0], task{}
		if p.queue = p.queue[1:]; len(p.queue) == 0 {
			p.queue = nil
		}
	}
	return t
}

func (p *Pool) run(t task) {
	defer func() {
		if cause := recover(); cause != nil {
			p.metrics.Panics.Add(1)
			slog.Error("panic in a job", "pool", p.name, "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	ctx := p.ctx
	if time.Since(t.queued) > p.maxWait() {
		p.metrics.Limited.Inc(p.name + "-wait")
		ctx = p.late
	}
	t.run(ctx)
}

// Close refuses new jobs and waits for those accepted. If ctx ends first, it cancels their context and returns.
func (p *Pool) Close(ctx context.Context) {
	p.mu.Lock()
	if !p.closed && p.running == 0 {
		close(p.done)
	}
	p.closed = true
	for _, inbox := range p.idle {
		inbox <- task{}
	}
	p.idle = nil
	p.mu.Unlock()

	select {
	case <-p.done:
	case <-ctx.Done():
	}
	p.cancel()
}

// Name is the pool's label in metrics.
func (p *Pool) Name() string { return p.name }

// Depth is the number of jobs that wait for a worker.
func (p *Pool) Depth() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.queue)
}

// Saturation says, from 0 to 1, how near the pool is to turning work away, by the length or by the age of its queue.
func (p *Pool) Saturation() float64 {
	maxWait := max(p.maxWait(), 1)
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queue) == 0 {
		return 0
	}
	return min(1, max(float64(len(p.queue))/float64(p.bound), float64(time.Since(p.queue[0].queued))/float64(maxWait)))
}
