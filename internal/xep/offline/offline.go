// Package offline gives a user who comes back what waits in their log, once and in order (XEP-0160, XEP-0203).
package offline

import (
	"slices"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/limits"
	"xmppd/internal/router"
	"xmppd/internal/work"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Config is what offline messages work with.
type Config struct {
	Log       *archive.Log
	Directory *session.Directory
	Replay    *work.Pool
	Limits    *limits.Live
}

type service struct {
	Config

	mu      sync.Mutex // also orders the clearing of session.Replaying
	replays map[string]*replay
}

// Register adds the extension.
func Register(h *router.Handlers, on *router.Events, cfg Config) {
	s := &service{Config: cfg, replays: map[string]*replay{}}
	cfg.Log.Wake = s.start
	on.OnArriving(s.arriving)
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

// arriving looks, without SQL, for what waits. That includes what a detached session has, whose client may never return.
func (s *service) arriving(newcomer *session.Session) {
	u := newcomer.User()
	var asleep []*account.Ticket
	for other := range u.Sessions {
		if other != newcomer && other.Local() && other.Link() == nil {
			asleep = append(asleep, tickets(other)...)
		}
	}
	if !newcomer.Local() {
		for _, t := range asleep {
			s.Log.Strand(t)
		}
	} else if asleep != nil || u.Snapshot().HasOffline || s.Log.Waits(u.JID().String()) {
		newcomer.Set(session.Replaying, true) // before it is available, so that no new message overtakes those
	}
}

func tickets(of *session.Session) (all []*account.Ticket) {
	for _, st := range of.Unconfirmed() {
		all = append(all, st.Ticket)
	}
	return slices.DeleteFunc(all, func(t *account.Ticket) bool { return t == nil })
}
