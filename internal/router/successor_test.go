package router

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/session"
)

// succession is a router with one account, and one worker.
type succession struct {
	*Router
	created int64
}

var anaDesk = stanza.Trusted("ana@localhost/desk")

func newSuccession(t *testing.T) *succession {
	live, set := limits.NewLive(limits.Default()), new(metrics.Set)
	budget, pool := limits.NewBudget(live), work.New("all", 1, 16, func() time.Duration { return time.Hour }, set)
	s := &succession{created: 1, Router: New(Core{
		Domains: []string{"localhost"}, Directory: session.NewDirectory(live, budget, set), Limits: live, Budget: budget,
		Metrics: set, Now: time.Now, Log: slog.New(slog.DiscardHandler), Pools: Pools{SQL: pool, Redelivery: pool},
	})}
	var err error
	s.Accounts, err = session.NewAccounts(s.Directory, 1<<20, time.Now, func(_ context.Context, jid string) (*account.Record, error) {
		return &account.Record{JID: jid, Version: account.Version{Created: s.created, Revision: 1}}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { pool.Close(context.Background()); s.Accounts.Close() })
	return s
}

func (s *succession) login(t *testing.T) *session.Session {
	snapshot, err := s.Accounts.Load(t.Context(), anaDesk.Bare().String())
	if err != nil {
		t.Fatal(err)
	}
	u := s.Directory.Enter(anaDesk.Bare(), snapshot)
	defer u.Unlock()
	return u.Bind(anaDesk, 0, nil)
}

func logout(s *session.Session) []*session.Stanza {
	s.User().Lock()
	s.User().Remove(s)
	s.User().Unlock()
	_, undelivered := s.Close()
	return undelivered
}

func (s *succession) succeed() {
	s.created++
	s.Accounts.Expire(account.Change{JID: anaDesk.Bare().String(), Version: account.Version{Created: s.created, Revision: 1}})
}

func TestQueuedMessagesDoNotReachASuccessor(t *testing.T) {
	s, release := newSuccession(t), make(chan struct{})
	s.Pools.Redelivery.Submit(func(context.Context) { <-release })
	logout(s.login(t))
	const message = "<message type='chat' to='ana@localhost/desk'><body>private</body></message>"
	ahead, err := Reread([]byte(message))
	if err != nil {
		t.Fatal(err)
	}
	s.postpone(postponed{ahead, s.SQL(func(context.Context) error { return nil }), func(error) {}})
	s.Redeliver(session.NewStanza(session.Message, []byte(message)))
	s.succeed()
	successor := s.login(t)
	close(release)
	if s.Pools.Redelivery.Close(t.Context()); logout(successor) != nil {
		t.Error("the successor got a message")
	}
}

func TestQueuedRequestsDoNotActForASuccessor(t *testing.T) {
	s := newSuccession(t)
	var runs int
	s.Handlers.presence = func(*Inbound) (*Task, error) { return s.SQL(func(context.Context) error { runs++; return nil }), nil }
	in, err := Reread([]byte("<presence type='subscribed' from='ana@localhost/desk' to='ben@localhost'/>"))
	if err != nil {
		t.Fatal(err)
	}
	in.Session = s.login(t)
	first, _ := s.Route(in)
	second, _ := s.Route(in)
	logout(in.Session)
	if err := s.finish(t.Context(), first, nil); err != nil || runs != 1 {
		t.Errorf("after a logout: %d runs, %v", runs, err)
	}
	s.succeed()
	if err := s.finish(t.Context(), second, nil); !errors.Is(err, errDeleted) || runs != 1 {
		t.Errorf("after the name was taken again: %d runs, %v", runs, err)
	}
}
