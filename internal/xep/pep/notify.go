package pep

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	topic     = "pep"
	maxCopied = 2048 // a longer event is one stanza for all its readers
)

// event is a change to a node. It crosses to each interested server once, as a line of JSON followed by xml.
type event struct {
	Node        string
	Access      access
	Subscribers []string `json:",omitempty"` // who asked for it, whatever their capabilities
	xml         []byte   // the children of the notification; empty if there is none
}

func (p *Service) announce(u *session.User, ev event) {
	owner := u.Snapshot()
	var others []stanza.JID // sharing reaches only the sessions of contacts, so these get a message each
	ev.Subscribers = slices.DeleteFunc(ev.Subscribers, func(subscriber string) bool {
		jid := stanza.Trusted(subscriber)
		if p.isAccount(subscriber) && isContact(owner, jid) {
			return false
		}
		others = append(others, jid)
		return true
	})
	slices.Sort(ev.Subscribers)
	head, _ := json.Marshal(ev) // strings cannot fail
	p.cfg.Router.Share(u.JID(), topic, slices.Concat(head, []byte("\n"), ev.xml))
	// Only now that the event has been counted, so that no older item can follow it.
	for _, to := range append(others, p.audienceAbroad(owner, ev, others)...) {
		if ev.Access.admits(owner, to) {
			p.cfg.Router.Post(notification(owner.JID(), to, ev.xml))
		}
	}
}

func (p *Service) onEvent(owner stanza.JID, payload []byte) {
	var ev event
	head, xml, _ := bytes.Cut(payload, []byte("\n"))
	if err := json.Unmarshal(head, &ev); err != nil {
		p.cfg.Log.Warn("dropped a PEP event", "owner", owner.String(), "error", err)
		return
	}
	ev.xml = xml
	u := p.cfg.Directory.Find(owner.String())
	if u == nil { // it has left since
		p.cfg.Background.Submit(func(ctx context.Context) {
			if snapshot, err := p.cfg.Accounts.Load(ctx, owner.String()); err == nil {
				p.fanOut(snapshot, ev)
			}
		})
		return
	}
	p.fanOut(u.Snapshot(), ev)
}

// fanOut notifies this server's resources of the owner and of its contacts (XEP-0163 §4.3.2).
func (p *Service) fanOut(owner *account.Snapshot, ev event) {
	stripe := p.stripe(owner.JID())
	stripe.sending.Lock()
	defer stripe.sending.Unlock()
	p.counter(stripe, ev.Node).Add(1)
	if len(ev.xml) == 0 {
		return
	}
	var shared *session.Stanza
	if len(ev.xml) > maxCopied { // without "to", which each reader takes for its full JID (RFC 6120 §8.1.1.1)
		shared = session.NewStanza(session.Notification, notification(owner.JID(), stanza.JID{}, ev.xml))
	}
	tell := func(u *session.User) {
		for s := range u.Sessions {
			if !ev.wanted(s) || !reaches(owner, ev.Access, s) {
				continue
			}
			st := shared
			if st == nil {
				st = session.NewStanza(session.Notification, notification(owner.JID(), s.JID(), ev.xml))
			}
			_ = s.Offer(st) // a full reader gets the last item at its next login
		}
	}
	tell(p.cfg.Directory.Find(owner.JID()))
	for item := range owner.Items {
		if item.State.Has(account.From) {
			tell(p.cfg.Directory.Contact(item))
		}
	}
}

func (ev event) wanted(s *session.Session) bool {
	_, full := slices.BinarySearch(ev.Subscribers, s.JID().String())
	_, bare := slices.BinarySearch(ev.Subscribers, s.JID().Bare().String())
	return full || s.Presence() != nil && (bare || s.Caps.Load().Wants(ev.Node))
}

// reaches applies the access model and both block lists.
func reaches(owner *account.Snapshot, a access, s *session.Session) bool {
	return s.Local() && a.admits(owner, s.JID()) && !s.User().Snapshot().Blocks(stanza.Trusted(owner.JID()))
}
