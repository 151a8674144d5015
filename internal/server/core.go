package server

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

const (
	disconnectTopic = "disconnect"
	locatesAtOnce   = 128
)

var errDisconnected = stanza.StreamError{Condition: "policy-violation", Text: "An administrator has ended this session", Reason: "admin"}

// core is the running server as the admin API sees it.
type core struct {
	router   *router.Router
	presence *presence.Service
}

func (s *Server) newCore() admin.Core {
	s.presence.Observers = append(s.presence.Observers, func(from *session.Session, st *session.Stanza) {
		if s.events.Wanted() {
			s.events.Publish(event(from, st, s.options.Clock.Now()))
		}
	})
	s.router.OnShare(disconnectTopic, func(_ stanza.JID, jid []byte) {
		s.presence.Disconnect(stanza.Trusted(string(jid)), errDisconnected)
	})
	return core{s.router, s.presence}
}

func event(from *session.Session, st *session.Stanza, now time.Time) admin.Event {
	e := admin.Event{JID: from.JID().Bare().String(), Resource: resource(from, st), Time: now.UTC(), Remote: !from.Local()}
	e.Online = e.Available
	for other := range from.User().Sessions {
		e.Online = e.Online || other != from && other.Shown() != nil
	}
	return e
}

// resource describes a session whose presence is st, which may be nil.
func resource(s *session.Session, st *session.Stanza) admin.Resource {
	r := admin.Resource{Resource: s.JID().Resource()}
	if st != nil {
		d := presence.Describe(st)
		r.Available, r.Status, r.Priority = d.Available, d.Status, int(d.Priority)
		if slices.Contains([]string{"away", "chat", "dnd", "xa"}, d.Show) { // RFC 6121 §4.7.2.1
			r.Show = d.Show
		}
	}
	return r
}

func (c core) Load(ctx context.Context, jid string) (*account.Snapshot, error) {
	return c.router.Accounts.Load(ctx, jid)
}

func (c core) Changed(ctx context.Context, changes ...account.Change) {
	c.presence.Changed(ctx, changes...)
}

func (c core) Resources(ctx context.Context, accounts []stanza.JID) (map[stanza.JID][]admin.Resource, error) {
	found := make([][]admin.Resource, len(accounts))
	var group errgroup.Group
	group.SetLimit(locatesAtOnce)
	for i, jid := range accounts {
		read := func() {
			for s := range c.router.Directory.Find(jid.String()).Sessions {
				found[i] = append(found[i], resource(s, s.Shown()))
			}
		}
		if c.router.Cluster == nil {
			read()
			continue
		}
		group.Go(func() error {
			c.router.Cluster.Locate(ctx, jid)
			read()
			return ctx.Err()
		})
	}
	err := group.Wait()
	byJID := make(map[stanza.JID][]admin.Resource, len(accounts))
	for i, jid := range accounts {
		byJID[jid] = found[i]
	}
	return byJID, err
}

func (c core) SetMutual(ctx context.Context, user, contact stanza.JID, mutual bool) error {
	if mutual {
		return c.presence.Rosters.Connect(ctx, user, contact)
	}
	return c.presence.Rosters.Disconnect(ctx, user, contact)
}

func (c core) SendMessage(ctx context.Context, head stanza.Head, children []byte) error {
	message := head.Append(nil, children)
	if limit := c.router.Limits.Get().StanzaBytes; len(message) > limit {
		return stanza.ErrPolicyViolation.Because("The message is larger than max-stanza-size")
	}
	return c.router.Deliver(ctx, message)
}

func (c core) Disconnect(ctx context.Context, jid stanza.JID) error {
	if c.router.Cluster != nil {
		c.router.Cluster.Locate(ctx, jid.Bare())
	}
	c.router.Share(jid.Bare(), disconnectTopic, []byte(jid.String()))
	return ctx.Err()
}
