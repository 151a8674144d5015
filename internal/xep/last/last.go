// Package last says how long ago a user was online, and how long the server has run (XEP-0012).
package last

import (
	"context"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/presence"
	"xmppd/session"
)

const ns = "jabber:iq:last"

// Register adds the extension to r. The caller runs the Log.
func Register(r *router.Router, p *presence.Service, store Store) *Log {
	log, started := newLog(r, store), r.Now()
	r.Events.OnAvailable(func(s *session.Session, _ xmlstream.Element, initial bool) {
		if initial && !s.Has(session.Invisible) {
			log.note(s, nil)
		}
	})
	p.Observers = append(p.Observers, func(s *session.Session, st *session.Stanza) {
		if st.Kind == session.Unavailable && s.Local() { // going invisible too (XEP-0186 §3.1.1)
			log.note(s, st)
		}
	})
	r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Server, Now: func(in *router.Inbound) (*router.Task, error) {
		answer(in, r.Now().Sub(started), "")
		return nil, nil
	}})
	r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own | router.Others, Now: log.query})
	r.Handlers.Advertise(router.Server, ns)
	return log
}

func (l *Log) query(in *router.Inbound) (*router.Task, error) { // §3
	if !in.Subscribed() {
		return nil, stanza.ErrForbidden
	}
	bare := in.Account.JID()
	var here, mirrored bool
	for s := range l.router.Directory.Find(bare).Sessions {
		if s.Shown() != nil || s == in.Session {
			here, mirrored = here || s.Local(), mirrored || !s.Local()
		}
	}
	if !here { // a mirror may be of a session that has just ended
		if task := l.router.Locate(in, l.query); task != nil {
			return task, nil
		}
	}
	if here || mirrored {
		answer(in, 0, "")
		return nil, nil
	}
	read := func(elsewhere []account.Unsaved) *router.Task {
		return l.router.SQL(func(ctx context.Context) error {
			seen, err := l.seen(ctx, []string{bare}, elsewhere)
			if err != nil {
				return err
			}
			a, found := seen[bare]
			if !found {
				return stanza.ErrItemNotFound.Because("The user has never been seen online")
			}
			answer(in, max(l.router.Now().Sub(a.At), time.Second), a.Status) // 0 would mean online
			return nil
		})
	}
	if l.Cluster == nil {
		return read(nil), nil
	}
	return &router.Task{Pool: l.router.Pools.Wait, Run: func(ctx context.Context) (*router.Task, error) {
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
