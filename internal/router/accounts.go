package router

import (
	"context"
	"errors"

	"xmppd/internal/account"
)

// accounts is the destination of the domains that this server has users in (RFC 6121 §8.5).
type accounts struct{ *Router }

func (a accounts) Route(in *Inbound) (*Task, error) {
	switch in.Name {
	case "presence":
		return a.Handlers.presence(in)
	case "message":
		return a.deliverInTurn(in)
	}
	return a.iq(in)
}

// Locate goes on with then, once the directory has asked the other nodes about the stanza's recipient. It returns nil
// if there is nobody to ask or they have been asked: only then is "not online" the final word.
func (r *Router) Locate(in *Inbound, then Handle) *Task {
	if r.Cluster == nil || in.located {
		return nil
	}
	in.located = true
	return &Task{Pool: r.Pools.Wait, Run: func(ctx context.Context) (*Task, error) {
		r.Cluster.Locate(ctx, in.To.Bare())
		return then(in)
	}}
}

// WithAccount calls then with the recipient's account, which is nil if there is none: at once if it is in memory.
func (r *Router) WithAccount(in *Inbound, then func(*account.Snapshot) (*Task, error)) (*Task, error) {
	bare := in.To.Bare().String()
	if u := r.Directory.Find(bare); u != nil {
		return then(u.Snapshot())
	}
	if s, known := r.Accounts.Cached(bare); known {
		return then(s)
	}
	return &Task{Pool: r.Pools.SQL, Run: func(ctx context.Context) (*Task, error) {
		s, err := r.Accounts.Load(ctx, bare)
		if err != nil && !errors.Is(err, account.ErrNotFound) {
			return nil, err
		}
		return then(s)
	}}, nil
}
