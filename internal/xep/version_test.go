package xep_test

import (
	"testing"

	"xmppd/internal/xmpptest"
)

func TestVersionNamesTheSoftwareButNotTheSystem(t *testing.T) { // XEP-0092 §2, §5
	answer := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana").Get("localhost", "<query xmlns='jabber:iq:version'/>")
	matches(t, answer, "<iq><query xmlns='jabber:iq:version'><name>xmppd</name><version>test</version></query></iq>")
	equal(t, "os", answer.Child("query", "os").Exists(), false)
}
