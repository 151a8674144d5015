package xep_test

import (
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func TestReceiptsForAStrangerPushOutNoContactsMessage(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("eve"), xmpptest.FakeClock(),
		xmpptest.Limits(func(l *limits.Limits) { l.ArchiveBytes = 16 << 10 }))
	ana := srv.Online("ana")
	chat(srv.Login("ben"), "ana@localhost", "kept")
	ana.Await("<message><body>kept</body></message>")
	for range 30 {
		ana.Send("<message to='eve@localhost'><received xmlns='urn:xmpp:receipts' id='%s'/></message>", strings.Repeat("x", 900))
	}
	ana.Sync()
	srv.Advance(time.Minute + time.Second)
	xmpptest.Eventually(t, "the archive is pruned", func() bool { return srv.Metric(`xmppd_limited_total{limit="archive-bytes"}`) > 0 })
	ana.Set("", "<query xmlns='urn:xmpp:mam:2'/>")
	equal(t, "the oldest", ana.Await("<message/>").Child("result", "forwarded", "message", "body").Text, "kept")
}
