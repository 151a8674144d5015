package server_test

import (
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func TestArchivesArePrunedThoughSwitchedOff(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.FakeClock(), xmpptest.Set(func(s *config.Settings) {
		s.Disabled, s.Limit.ArchiveAge, s.Limit.ArchiveBytes = []string{config.Archive}, time.Hour, 2000
	}))
	posting := account.Posting{Owner: "ana@localhost"}
	for _, age := range []time.Duration{time.Hour, 2 * time.Second, time.Second} {
		key := account.KeyAt(srv.Clock.Now().Add(-age))
		entry := account.Entry{ID: key, Place: key, XML: strings.Repeat("x", 1000), Archived: true}
		posting.Postmarks = append(posting.Postmarks, account.Postmark{Entry: entry})
	}
	if _, err := srv.Store().Post(t.Context(), 0, []*account.Posting{&posting}); err != nil {
		t.Fatal(err)
	}
	srv.Advance(time.Minute)
	xmpptest.Eventually(t, "one entry expires, and one makes room", func() bool { return srv.Metrics().Limited.Values()["archive-bytes"] == 1 })
}
