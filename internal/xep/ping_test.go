package xep_test

import (
	"testing"

	"xmppd/internal/xmpptest"
)

func TestPing(t *testing.T) { // XEP-0199 §4.2
	const ping = "<ping xmlns='urn:xmpp:ping'/>"
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	matches(t, ana.Get("localhost", ping), "<iq from='localhost' to='%s'/>", ana.JID)
	ana.Get("", ping)
	refused(t, ana.IQ("set", "localhost", ping), "service-unavailable")
}
