package xep_test

import (
	"testing"

	"xmppd/internal/xmpptest"
)

// The store counts the change feed's polls as calls, so this fails only if every one of many logins adds a call.
func TestLoginThatUsesNoExtensionCostsNoSQL(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.FakeClock())
	srv.Online("ben")
	xmpptest.Eventually(t, "a run of logins has cost no SQL", func() bool {
		before := srv.Store().Health().Calls
		for range 3 {
			srv.Online("ana").Close()
			wanting(srv.Endpoint, "ana", "mood").Close() // nobody that it knows has a node
		}
		return srv.Store().Health().Calls == before
	})
}
