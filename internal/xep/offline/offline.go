// Package offline keeps messages for users who are away, and replays them once and in order (XEP-0160, XEP-0203).
package offline

import (
	"context"
	"errors"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/presence"
	"xmppd/session"
)

// Store is what offline messages need from the database.
type Store interface {
	PutMessage(ctx context.Context, jid string, m account.Message) (account.Change, error)
	TakeMessages(ctx context.Context, jid string, maxBytes int, deliver func([]account.Message) bool) (more bool, c account.Change, err error)
}

type service struct {
	router   *router.Router
	presence *presence.Service
	store    Store

	mu      sync.Mutex // also orders the setting and clearing of session.Replaying
	replays map[string]*replay
}

// Register adds the extension to r.
func Register(r *router.Router, p *presence.Service, store Store) {
	s := &service{router: r, presence: p, store: store, replays: map[string]*replay{}}
	r.Offline = s.keep
	r.OnAvailable = append(r.OnAvailable, func(reader *session.Session, _ xmlstream.Element, _ bool) {
		if u := reader.User(); u.Snapshot().HasOffline || reader.Has(session.Replaying) {
			s.start(u.JID().String())
		}
	})
	// Not only when HasOffline turns on: this node may never have seen it turn off.
	r.OnAccount = append(r.OnAccount, func(u *session.User, _, after *account.Snapshot) {
		if after.HasOffline && u.Local() {
			s.start(u.JID().String())
		}
	})
	r.Advertise(router.Server, "msgoffline")
}

func (s *service) keep(ctx context.Context, in *router.Inbound) error {
	bare := in.To.Bare().String()
	if !worthKeeping(in.Element) {
		if reader := s.reader(bare); reader != nil && reader.Has(session.Replaying) {
			return stanza.ErrServiceUnavailable // the router then delivers it at once
		}
		return nil // an error would tell offline from invisible
	}
	sent := time.Unix(int64(in.Sent), 0).UTC()
	change, err := s.store.PutMessage(ctx, bare, account.Message{ID: int64(in.Place), Stored: sent, XML: in.Append(nil, in.Delay())})
	if errors.Is(err, account.ErrQuota) { // XEP-0160 §2
		s.router.Metrics.Limited.Inc("offline-messages")
		return stanza.ErrServiceUnavailable.Because("The recipient has no room for more offline messages")
	} else if err != nil {
		return err
	}
	s.presence.Changed(ctx, change)
	s.start(bare) // before the sender's next message, which must not overtake this one
	return nil
}

// worthKeeping leaves out bare chat states (XEP-0160 §3) and what asks not to be stored (XEP-0334).
func worthKeeping(message xmlstream.Element) bool {
	const hints = "urn:xmpp:hints"
	var chatState, other bool
	for child := range message.Children() {
		switch ns := string(child.NS()); {
		case child.Is(hints, "no-store"):
			return false
		case ns == "http://jabber.org/protocol/chatstates":
			chatState = true
		case child.Is(stanza.NSClient, "thread"), ns == "urn:xmpp:sid:0", ns == hints && string(child.Name()) != "store":
		default:
			other = true
		}
	}
	return other || !chatState
}
