package xep_test

import (
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

func TestEntityTime(t *testing.T) { // XEP-0202 §2
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.FakeClock())
	now := srv.Clock.Now()
	matches(t, srv.Login("ana").Get("localhost", "<time xmlns='urn:xmpp:time'/>"),
		"<iq><time xmlns='urn:xmpp:time'><utc>%s</utc><tzo>%s</tzo></time></iq>", now.UTC().Format(time.RFC3339), now.Format("-07:00"))
}
