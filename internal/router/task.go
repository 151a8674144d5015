package router

import (
	"context"
	"errors"
	"runtime/debug"

	"xmppd/internal/stanza"
	"xmppd/internal/work"
)

// Task is a part of handling a stanza that blocks. It may return a further part.
type Task struct {
	Pool *work.Pool // nil for a part that does not block, and needs only After
	Run  func(ctx context.Context) (*Task, error)
	// After, if set, is a wait that comes first and holds no worker. It must not block, and calls proceed once.
	After func(proceed func())
}

// running is t with another Run.
func (t Task) running(run func(ctx context.Context) (*Task, error)) *Task {
	t.Run = run
	return &t
}

// Then handles a stanza, and calls last with the outcome once the last part of that is done.
func Then(handle Handle, in *Inbound, last func(error)) (*Task, error) {
	t, err := handle(in)
	if t == nil {
		last(err)
		return nil, err
	}
	return t.then(last), err
}

func (t *Task) then(last func(error)) *Task {
	return t.running(func(ctx context.Context) (*Task, error) {
		next, err := t.Run(ctx)
		if next != nil {
			return next.then(last), err
		}
		last(err)
		return nil, err
	})
}

// Why a task did not run to its end.
var (
	ErrBusy  = stanza.ErrResourceConstraint.Because("The server is too busy; try again")
	ErrPanic = errors.New("a task panicked")
)

// SQL is a task that waits for the database.
func (r *Router) SQL(run func(ctx context.Context) error) *Task { return On(r.Pools.SQL, run) }

// On is a task of one part.
func On(pool *work.Pool, run func(ctx context.Context) error) *Task {
	return &Task{Pool: pool, Run: func(ctx context.Context) (*Task, error) { return nil, run(ctx) }}
}

// Start runs each part of a task on its pool, then calls done: from a worker, or at once if the pool is full.
func (r *Router) Start(t *Task, done func(error)) {
	if t.After == nil {
		r.submit(t, done)
	} else {
		t.After(func() { r.submit(t, done) })
	}
}

func (r *Router) submit(t *Task, done func(error)) {
	run := func(ctx context.Context) {
		if next, err := r.step(ctx, t); next != nil {
			r.Start(next, done)
		} else {
			done(err)
		}
	}
	if t.Pool == nil {
		run(context.Background())
	} else if !t.Pool.Submit(run) {
		done(ErrBusy)
	}
}

// afterFlush is a task that first waits for what this node has of an account's log, unless the database is stalled.
func (r *Router) afterFlush(bare string, pool *work.Pool, run func(context.Context) (*Task, error)) *Task {
	return &Task{Pool: pool, Run: run, After: func(proceed func()) { r.Archive.Flush(bare, func(bool) { proceed() }) }}
}

// finish runs all parts of a task on the caller's goroutine.
func (r *Router) finish(ctx context.Context, t *Task, err error) error {
	for t != nil {
		if t.After != nil {
			waited, proceed := context.WithCancel(ctx)
			t.After(proceed)
			<-waited.Done()
		}
		t, err = r.step(ctx, t)
	}
	return err
}

func (r *Router) step(ctx context.Context, t *Task) (next *Task, err error) {
	if ctx.Err() != nil { // it waited so long that its client has likely given up
		return nil, ErrBusy
	}
	if !r.Survive(func() { next, err = t.Run(ctx) }) {
		return nil, ErrPanic
	}
	return next, err
}

// Survive runs work that is done for one user off the loops. It counts a panic, and then reports false.
func (r *Router) Survive(work func()) (ok bool) {
	defer func() {
		if p := recover(); p != nil {
			r.Metrics.Panics.Add(1)
			r.Log.Error("a task panicked", "panic", p, "stack", string(debug.Stack()))
		}
	}()
	work()
	return true
}
