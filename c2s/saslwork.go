package c2s

import (
	"context"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/router"
	"xmppd/internal/work"
)

// patienceShare is the part of the database's timeout that a login waits for a write that it can do without.
const patienceShare = 5

func (s *stream) poolFor(need auth.Need) *work.Pool {
	switch pools := &s.srv.Router.Pools; need {
	case auth.Read:
		return pools.Login
	case auth.Compute:
		return pools.CPU
	default:
		return pools.SQL
	}
}

// conclude runs the parts of a step that block, then calls then on the loop, unless the stream has ended.
func (s *stream) conclude(result auth.Result, then func(auth.Result)) {
	n := s.setup
	switch {
	case s.closing:
	case result.Later != nil:
		var next func() *router.Task
		next = func() *router.Task {
			return &router.Task{Pool: s.poolFor(result.Needs), Run: func(ctx context.Context) (*router.Task, error) {
				if n.abandoned.Load() {
					return nil, router.ErrBusy
				}
				if result = result.Later(ctx); result.Later != nil {
					return next(), nil
				}
				return nil, nil
			}}
		}
		s.await(next(), func(err error) {
			if err != nil {
				result = auth.Result{Failure: temporaryFailure, Text: "The server is too busy; try again"}
			}
			s.conclude(result, then)
		})
	case result.Await != nil:
		resume := s.suspend()
		result.Await(func(next auth.Result) { resume(func() { s.conclude(next, then) }) })
	case result.Record != nil:
		s.briefly(result.Account, result.Record, func(written bool) {
			result.Record = nil
			result.Rotate = result.Rotate && written // a new token would replace the one whose use is not on record
			s.conclude(result, then)
		})
	default:
		if result.Failure != "" {
			n.exchange = nil // it has had its verdict
		}
		then(result)
	}
}

// briefly waits for a write that a login can do without. If that stalls, the login goes on and leaves it running.
func (s *stream) briefly(who *account.Snapshot, write func(context.Context) error, then func(written bool)) {
	r, resume := s.srv.Router, s.suspend()
	patience := time.AfterFunc(r.Limits.Get().SQLTimeout/patienceShare, func() {
		r.Metrics.Limited.Inc("login-write-wait")
		resume(func() { then(false) })
	})
	r.Start(r.SQL(func(ctx context.Context) error {
		err := write(ctx)
		if err != nil {
			r.Log.Warn("could not store a login's token or keys", "account", who.JID(), "error", err)
		}
		return err
	}), func(err error) {
		if patience.Stop() {
			resume(func() { then(err == nil) })
		}
	})
}
