package server

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

var errDisconnected = stanza.StreamError{Condition: "policy-violation", Text: "An administrator has ended this session", Reason: "admin"}

var errTooLarge = stanza.ErrPolicyViolation.Because("The message is larger than max-stanza-size")

// core is the running server as the admin API sees it.
type core struct{ *Server }

func (s *Server) newCore() admin.Core {
	s.presence.Observers = append(s.presence.Observers, func(from *session.Session, st *session.Stanza) {
		if s.events.Wanted() && from.Local() { // other nodes send their own, mirrored here or not
			s.publish(st, presence.Online(from, st), s.nodeID(), false)
		}
	})
	return core{s}
}

func (s *Server) publish(st *session.Stanza, online bool, node string, remote bool) {
	jid := stanza.Trusted(st.From)
	s.events.Publish(admin.Event{
		JID: jid.Bare().String(), Online: online, Resource: resource(jid, st, node), Time: s.options.Clock.Now().UTC(), Remote: remote,
	})
}

// resource describes a session whose presence is st, which may be nil.
func resource(jid stanza.JID, st *session.Stanza, node string) admin.Resource {
	r := admin.Resource{Resource: jid.Resource(), Node: node}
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
	found, node := make(map[stanza.JID][]admin.Resource, len(accounts)), c.nodeID()
	accounts = slices.DeleteFunc(slices.Clone(accounts), func(jid stanza.JID) bool {
		_, repeated := found[jid]
		found[jid] = nil
		return repeated
	})
	add := func(jid stanza.JID, shown *session.Stanza, node string) {
		bare := jid.Bare()
		if !slices.ContainsFunc(found[bare], func(r admin.Resource) bool { return r.Resource == jid.Resource() }) {
			found[bare] = append(found[bare], resource(jid, shown, node))
		}
	}
	addLocal := func() {
		for _, jid := range accounts {
			for s := range c.router.Directory.Find(jid.String()).Sessions {
				if s.Local() {
					add(s.JID(), s.Shown(), node)
				}
			}
		}
	}
	if addLocal(); c.cluster == nil {
		return found, nil
	}
	elsewhere, complete := c.cluster.Resources(ctx, accounts)
	addLocal() // those that have moved here meanwhile
	for _, r := range elsewhere {
		add(r.JID, r.Shown, r.Node)
	}
	return found, cmp.Or(ctx.Err(), unless(complete))
}

func unless(complete bool) error {
	if complete {
		return nil
	}
	return admin.ErrIncomplete
}

func (c core) LastSeen(ctx context.Context, jids []string) (map[string]account.Activity, error) {
	seen, all, err := c.seen.SeenByAll(ctx, jids)
	return seen, cmp.Or(err, unless(all))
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
		return errTooLarge
	}
	// A headline is not stored, so it would be lost to a user who only seems offline.
	if bare := head.To.Bare(); head.Type == "headline" && c.cluster != nil && !c.router.Directory.Find(bare.String()).Local() {
		if found, err := c.Resources(ctx, []stanza.JID{bare}); err != nil && found[bare] == nil {
			return fmt.Errorf("%w, and %s may be online there", err, bare)
		}
	}
	return c.router.SendForAPI(ctx, message)
}

func (c core) Disconnect(ctx context.Context, jid stanza.JID) error {
	c.presence.Disconnect(jid, errDisconnected)
	if c.cluster != nil && !c.cluster.Disconnect(ctx, jid, errDisconnected) {
		return fmt.Errorf("%w, and %s may still be connected there", admin.ErrIncomplete, jid)
	}
	return nil
}
