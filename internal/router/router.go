// Package router delivers stanzas by the rules of RFC 6121 §8, and is where extensions register.
//
// Routing never blocks. What must block comes back as a Task, and the sender's stream waits for it, so that its
// stanzas take effect in order (RFC 6120 §10.1). Registration happens before serving, and takes no lock.
package router

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/session"
)

// Pools are the workers. Each kind of waiting has its own, so that a stalled database holds up nothing else.
type Pools struct {
	Login *work.Pool // what a login reads from the database; it never writes
	SQL   *work.Pool // other database calls that a stream waits for
	CPU   *work.Pool // key derivation
	Lists *work.Pool // writing out a large roster or block list
	Wait  *work.Pool // answers from other nodes, and an account's backlog

	// No stream waits for these.
	Redelivery *work.Pool // messages that an ended session leaves behind
	Replay     *work.Pool // offline messages and subscription requests, after a login
	LastItems  *work.Pool // PEP items, after a login
	Background *work.Pool // the rest
}

// All lists the pools, each before those that its jobs add to.
func (p Pools) All() []*work.Pool {
	return []*work.Pool{p.CPU, p.Lists, p.Login, p.Wait, p.SQL, p.LastItems, p.Replay, p.Background, p.Redelivery}
}

// Cluster is the other nodes.
type Cluster interface {
	// Locate brings the directory up to date about an account. It blocks, briefly.
	Locate(ctx context.Context, bare stanza.JID)
	// Share calls Router.Shared on every node where the account or a contact of it is online.
	Share(owner stanza.JID, topic string, payload []byte)
	// Updated says that a local session's flags changed.
	Updated(s *session.Session)
	// Confirm calls done once the nodes that mirror a local session know it as it is now, or have had their time.
	Confirm(s *session.Session, done func())
}

// Router is safe for concurrent use once serving has begun.
type Router struct {
	Domains   []string
	Directory *session.Directory
	Accounts  *session.Accounts
	Pools     Pools
	Limits    *limits.Live
	Budget    *limits.Budget
	Metrics   *metrics.Set
	Now       func() time.Time
	Log       *slog.Logger
	Cluster   Cluster // nil on a single node

	// Presence handles every presence stanza that passes the common checks.
	Presence func(*Inbound) (*Task, error)
	// Offline keeps messages, in order, for accounts that exist and do not block their senders. It blocks, and returns
	// an error or nil for each.
	Offline func(ctx context.Context, messages ...*Inbound) []error

	registry
	hooks
	redelivery
	warned atomic.Int64 // the second in which a failure was last logged
}

// Serves reports whether a domain is one of this service's.
func (r *Router) Serves(domain string) bool { return slices.Contains(r.Domains, domain) }

var errBlocked = stanza.Error{ // XEP-0191 §3.3
	Type: "cancel", Condition: stanza.ErrNotAcceptable.Condition, Text: "You have blocked this address",
	Detail: "<blocked xmlns='urn:xmpp:blocking:errors'/>",
}

// Route handles a stanza. An error is for Refuse. If there is a Task, in no longer borrows its element.
func (r *Router) Route(in *Inbound) (*Task, error) {
	task, err := r.route(in)
	if task != nil {
		in.Element = in.Element.Clone()
		if in.Session != nil && in.Name != "message" { // a message changes nothing of its sender's
			task = r.asSender(in, in.Session.User().Snapshot().Created, task)
		}
	}
	return task, err
}

func (r *Router) route(in *Inbound) (*Task, error) {
	if !in.To.IsZero() {
		if in.Session != nil && in.Session.User().Snapshot().Blocks(in.To) {
			return nil, errBlocked
		}
		if !r.Serves(in.To.Domain()) { // RFC 6120 §10.4.3
			return nil, stanza.ErrRemoteServerNotFound.Because("This server does not talk to other servers")
		}
	}
	switch in.Name {
	case "presence":
		return r.Presence(in)
	case "message":
		return r.message(in)
	}
	return r.iq(in)
}

// Refuse answers a stanza with an error, unless it is itself an answer (RFC 6120 §8.3.1, §8.2.3).
func (r *Router) Refuse(in *Inbound, err error) {
	var refusal stanza.Error
	switch {
	case errors.As(err, &refusal):
	case errors.Is(err, account.ErrNotFound):
		refusal = stanza.ErrServiceUnavailable // RFC 6121 §8.5.1
	case errors.Is(err, account.ErrQuota):
		r.Metrics.Limited.Inc("stored-bytes")
		refusal = stanza.ErrResourceConstraint.Because("The account's storage is full")
	default:
		if now := r.Now().Unix(); r.warned.Swap(now) != now { // in an outage every write fails, and fails at once
			r.Log.Warn("could not handle a stanza", "stanza", in.Name, "from", in.From.String(), "to", in.To.String(), "error", err)
		}
		refusal = stanza.ErrInternal
	}
	if in.Type == "error" || in.Name == "iq" && in.Type == "result" {
		return
	}
	xml := in.Reply("error").Append(nil, refusal.Append(nil))
	if in.Session != nil || in.Guest != nil {
		in.answer(xml)
	} else if in.From.Local() != "" {
		r.Post(xml)
	}
}

// Locate goes on with then, once the directory has asked the other nodes about the stanza's recipient. It returns nil
// if there is nobody to ask or they have been asked: only then is "not online" the final word.
func (r *Router) Locate(in *Inbound, then func(*Inbound) (*Task, error)) *Task {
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
