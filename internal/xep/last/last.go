// Package last says how long ago a user was online, and how long the server has run (XEP-0012).
package last

import (
	"context"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xmlstream"
	"xmppd/presence"
	"xmppd/session"
)

const ns = "jabber:iq:last"

// Config is what last activity works with.
type Config struct {
	Store     Store
	Presence  *presence.Service
	Directory *session.Directory
	Accounts  *session.Accounts
	Locate    func(*router.Inbound, router.Handle) *router.Task
	SQL, Wait *work.Pool
	Metrics   *metrics.Set
	Now       func() time.Time
}

// Register adds the extension. The caller runs the Log.
func Register(h *router.Handlers, on *router.Events, cfg Config) *Log {
	log, started := newLog(cfg), cfg.Now()
	on.OnAvailable(func(s *session.Session, _ xmlstream.Element, initial bool) {
		if initial && !s.Has(session.Invisible) {
			log.note(s, nil)
		}
	})
	cfg.Presence.Observers = append(cfg.Presence.Observers, func(s *session.Session, st *session.Stanza) {
		if st.Kind == session.Unavailable && s.Local() { // going invisible too (XEP-0186 §3.1.1)
			log.note(s, st)
		}
	})
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Server, Now: func(in *router.Inbound) (*router.Task, error) {
		answer(in, cfg.Now().Sub(started), "")
		return nil, nil
	}})
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own | router.Others, Now: log.query})
	h.Advertise(router.Server, ns)
	return log
}

func (l *Log) query(in *router.Inbound) (*router.Task, error) { // §3
	if !in.Subscribed() {
		return nil, stanza.ErrForbidden
	}
	bare := in.Account.JID()
	var here, mirrored bool
	for s := range l.cfg.Directory.Find(bare).Sessions {
		if s.Shown() != nil || s == in.Session {
			here, mirrored = here || s.Local(), mirrored || !s.Local()
		}
	}
	if !here { // a mirror may be of a session that has just ended
		if task := l.cfg.Locate(in, l.query); task != nil {
			return task, nil
		}
	}
	if here || mirrored {
		answer(in, 0, "")
		return nil, nil
	}
	read := func(elsewhere []account.Unsaved) *router.Task {
		return router.On(l.cfg.SQL, func(ctx context.Context) error {
			seen, err := l.seen(ctx, []string{bare}, elsewhere)
			if err != nil {
				return err
			}
			a, found := seen[bare]
			if !found {
				return stanza.ErrItemNotFound.Because("The user has never been seen online")
			}
			answer(in, max(l.cfg.Now().Sub(a.At), time.Second), a.Status) // 0 would mean online
			return nil
		})
	}
	if l.Cluster == nil {
		return read(nil), nil
	}
	return &router.Task{Pool: l.cfg.Wait, Run: func(ctx context.Context) (*router.Task, error) {
		elsewhere, all := l.elsewhere(ctx, []string{bare})
		if !all {
			return nil, errUnanswered
		}
		return read(elsewhere), nil
	}}, nil
}

func answer(in *router.Inbound, ago time.Duration, status string) {
	in.Result(stanza.AppendRest(fmt.Appendf(nil, "<query xmlns='%s' seconds='%d'", ns, ago/time.Second), "query", stanza.AppendEscaped(nil, status)))
}
