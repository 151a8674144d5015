package offline

import (
	"context"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/session"
)

const ana = "ana@localhost"

type idleLink struct{ session.Link }

func (*idleLink) Wake(bool) {}

// oneWaits is a store with one message.
type oneWaits struct {
	archive.Store
	reads atomic.Int32
}

func (db *oneWaits) Waiting(context.Context, string, account.Key, int) ([]account.Entry, bool, error) {
	db.reads.Add(1)
	return []account.Entry{{ID: 1, Place: 1, XML: "<message/>", Waiting: true}}, false, nil
}

func TestAFullSessionCostsNoQueriesWhileItSleeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		live, m, db := limits.NewLive(limits.Default()), new(metrics.Set), new(oneWaits)
		s := &service{replays: map[string]*replay{}, Config: Config{
			Log: archive.New(archive.Config{Store: db, Limits: live}), Directory: session.NewDirectory(live, limits.NewBudget(live), m),
			Replay: work.New("replay", 1, 1, func() time.Duration { return time.Minute }, m), Limits: live,
		}}
		defer s.Replay.Close(t.Context())
		u := s.Directory.Enter(stanza.Trusted(ana), account.NewSnapshot(&account.Record{JID: ana}))
		phone := u.Bind(stanza.Trusted(ana+"/phone"), 1, new(idleLink))
		phone.SetPresence(&session.Stanza{Kind: session.Available})
		u.Unlock()
		phone.EnableAcks("id", time.Hour, "")
		phone.Detach()
		for range 4 {
			phone.Send(&session.Stanza{Kind: session.Notification, XML: strings.Repeat("x", live.Get().OutputBytes/5)})
		}

		s.start(ana)
		if <-time.After(time.Minute); db.reads.Load() != 1 {
			t.Errorf("the log was read %d times", db.reads.Load())
		}
		_, _ = phone.Attach(new(idleLink), 0)
		phone.Take(phone.Link(), make([]*session.Stanza, 0, 8), math.MaxInt)
		_ = phone.Acknowledge(2)
		if <-time.After(2 * recheck); len(phone.Unconfirmed()) != 1 {
			t.Error("the message did not follow the resumption")
		}
	})
}
