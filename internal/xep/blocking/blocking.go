// Package blocking edits block lists (XEP-0191). The router and presence enforce them.
package blocking

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/session"
)

const (
	ns = "urn:xmpp:blocking"

	maxOnLoop = 32 << 10 // bytes of an account whose list a loop writes out itself
)

// Store is what blocking needs from the database.
type Store interface {
	UpdateBlocked(ctx context.Context, jid string, edit func(blocked []string) ([]string, error)) (account.Change, error)
}

// Config is what blocking works with.
type Config struct {
	Store   Store
	Changed func(context.Context, ...account.Change)
	SetFlag func(*session.Session, session.Flag, bool)
	Lists   *work.Pool
	Limits  *limits.Live
	Limited *metrics.Labelled
}

type service struct{ Config }

// Register adds the extension.
func Register(h *router.Handlers, on *router.Events, cfg Config) {
	s := &service{cfg}
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "blocklist", Scope: router.Own, Now: s.list})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "block", Scope: router.Own, Later: s.edit})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "unblock", Scope: router.Own, Later: s.edit})
	on.OnAccount(push)
	h.Advertise(router.Server, ns)
}

func (s *service) list(in *router.Inbound) (*router.Task, error) { // §3.2
	s.SetFlag(in.Session, session.KnowsBlocked, true)
	u := in.Session.User()
	if in.Account.Size() > maxOnLoop {
		return &router.Task{Pool: s.Lists, Run: func(context.Context) (*router.Task, error) {
			listLarge(in)
			return nil, nil
		}}, nil
	}
	u.Lock() // so that the push of a newer list cannot come first
	defer u.Unlock()
	in.Result(element("blocklist", u.Snapshot().Blocked()))
	return nil, nil
}

// listLarge answers without the user's lock. A push may then overtake the list, so what changed is pushed again.
func listLarge(in *router.Inbound) {
	u := in.Session.User()
	sent := u.Snapshot()
	in.Result(element("blocklist", sent.Blocked()))
	u.Lock()
	defer u.Unlock()
	if now := u.Snapshot(); now.Created == sent.Created {
		pushTo(slices.Values([]*session.Session{in.Session}), sent, now)
	}
}

func (s *service) edit(ctx context.Context, in *router.Inbound) error { // §3.3 to §3.5
	var named []string
	for item := range in.Payload().Children() {
		if !item.Is(ns, "item") {
			continue
		}
		jid, err := stanza.ParseJID(item.AttrString("jid"))
		if err != nil {
			return stanza.ErrJIDMalformed.Because("Each item needs a valid 'jid'")
		}
		named = append(named, jid.String())
	}
	slices.Sort(named)
	named = slices.Compact(named)
	block := string(in.Payload().Name()) == "block"
	if block && named == nil {
		return stanza.ErrBadRequest.Because("Name at least one address to block")
	}
	change, err := s.Store.UpdateBlocked(ctx, in.From.Bare().String(), func(blocked []string) ([]string, error) {
		switch {
		case block:
			return s.extend(blocked, named)
		case named == nil:
			return nil, nil
		}
		return without(blocked, named), nil
	})
	if errors.Is(err, account.ErrQuota) {
		s.Limited.Inc("contacts")
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("A block list may have at most %d entries", s.Limits.Get().Contacts))
	}
	s.Changed(ctx, change)
	return err
}

// extend adds to a sorted list, within the limit on its items as they are sent.
func (s *service) extend(blocked, named []string) ([]string, error) {
	all := slices.Concat(blocked, without(named, blocked))
	if limit := s.Limits.Get().RosterBytes; len(all) > len(blocked) && len(items(all)) > limit {
		s.Limited.Inc("roster-bytes")
		return nil, stanza.ErrPolicyViolation.Because(fmt.Sprintf("A block list may have at most %d bytes", limit))
	}
	return all, nil
}

// push tells the resources that have asked for the list how it changed, whoever changed it.
func push(u *session.User, before, after *account.Snapshot) {
	if u.Local() {
		pushTo(u.Sessions, before, after)
	}
}

func pushTo(resources iter.Seq[*session.Session], before, after *account.Snapshot) {
	if before.SameBlocked(after) {
		return
	}
	was, is := before.Blocked(), after.Blocked()
	for i, jids := range [][]string{without(is, was), without(was, is)} {
		if jids == nil {
			continue
		}
		name := []string{"block", "unblock"}[i]
		if is == nil && len(jids) > 1 { // §3.5
			jids = nil
		}
		payload := element(name, jids)
		for s := range resources {
			if s.Local() && s.Has(session.KnowsBlocked) {
				head := stanza.Head{Name: "iq", Type: "set", ID: name + ":" + strconv.FormatUint(after.Revision, 36), To: s.JID()}
				s.Send(session.NewStanza(session.Reply, head.Append(nil, payload)))
			}
		}
	}
}

func without(jids, sorted []string) (rest []string) {
	for _, jid := range jids {
		if _, found := slices.BinarySearch(sorted, jid); !found {
			rest = append(rest, jid)
		}
	}
	return rest
}

func element(name string, jids []string) []byte {
	return stanza.AppendRest([]byte("<"+name+" xmlns='"+ns+"'"), name, items(jids))
}

func items(jids []string) (xml []byte) {
	for _, jid := range jids {
		xml = append(stanza.AppendAttr(append(xml, "<item"...), "jid", jid), "/>"...)
	}
	return xml
}
