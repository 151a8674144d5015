// Package offline keeps messages for users who are away, and replays them once and in order (XEP-0160, XEP-0203).
package offline

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Store is what offline messages need from the database.
type Store interface {
	PutMessages(ctx context.Context, letters []account.Letter) (refused []error, changes []account.Change, err error)
	TakeMessages(ctx context.Context, jid string, maxBytes int, deliver func([]account.Message) bool) (more bool, c account.Change, err error)
}

// Config is what offline messages work with.
type Config struct {
	Store     Store
	Changed   func(context.Context, ...account.Change)
	Directory *session.Directory
	Replay    *work.Pool
	Limits    *limits.Live
	Limited   *metrics.Labelled
}

type service struct {
	Config

	mu      sync.Mutex // also orders the setting and clearing of session.Replaying
	replays map[string]*replay
}

// Register adds the extension.
func Register(h *router.Handlers, on *router.Events, cfg Config) {
	s := &service{Config: cfg, replays: map[string]*replay{}}
	h.HandleOffline(s.keep)
	on.OnAvailable(func(reader *session.Session, _ xmlstream.Element, _ bool) {
		if u := reader.User(); u.Snapshot().HasOffline || reader.Has(session.Replaying) {
			s.start(u.JID().String())
		}
	})
	// Not only when HasOffline turns on: this node may never have seen it turn off.
	on.OnAccount(func(u *session.User, _, after *account.Snapshot) {
		if after.HasOffline && u.Local() {
			s.start(u.JID().String())
		}
	})
	h.Advertise(router.Server, "msgoffline")
}

var errFull = fmt.Errorf("%w: %w", // XEP-0160 §2
	stanza.ErrServiceUnavailable.Because("The recipient has no room for more offline messages"), account.ErrQuota)

func (s *service) keep(ctx context.Context, messages ...*router.Inbound) []error {
	errs := make([]error, len(messages))
	var letters []account.Letter
	var places []int // of the letters among the messages
	for i, in := range messages {
		bare := in.To.Bare().String()
		if worthKeeping(in.Element) {
			m := account.Message{ID: int64(in.Place), Stored: time.Unix(int64(in.Sent), 0).UTC(), XML: in.Append(nil, in.Delay())}
			letters, places = append(letters, account.Letter{To: bare, Owner: in.Owner, Message: m}), append(places, i)
		} else if reader := s.reader(bare); reader != nil && reader.Has(session.Replaying) {
			errs[i] = stanza.ErrServiceUnavailable // the router then delivers it at once. Any other error would tell offline from invisible
		}
	}
	if letters == nil {
		return errs
	}
	refused, changes, err := s.Store.PutMessages(ctx, letters)
	s.Changed(ctx, changes...)
	for i, at := range places {
		switch {
		case err != nil:
			errs[at], messages[at].Place = err, uint32(letters[i].ID)
		case errors.Is(refused[i], account.ErrQuota):
			s.Limited.Inc("offline-messages")
			errs[at] = errFull
		case refused[i] != nil:
			errs[at] = refused[i]
		default:
			s.start(letters[i].To) // before the sender's next message, which must not overtake this one
		}
	}
	return errs
}

// worthKeeping leaves out bare chat states (XEP-0160 §3) and what asks not to be stored (XEP-0334).
func worthKeeping(message xmlstream.Element) bool {
	const hints = "urn:xmpp:hints"
	var chatState, other bool
	for child := range message.Children() {
		switch ns := child.NS(); { // not copied, since thousands of children may share a long one
		case child.Is(hints, "no-store"):
			return false
		case string(ns) == "http://jabber.org/protocol/chatstates":
			chatState = true
		case child.Is(stanza.NSClient, "thread"), string(ns) == "urn:xmpp:sid:0", string(ns) == hints && string(child.Name()) != "store":
		default:
			other = true
		}
	}
	return other || !chatState
}
