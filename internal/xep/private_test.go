package xep_test

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func private(children string) string {
	return "<query xmlns='jabber:iq:private'>" + children + "</query>"
}

func TestPrivateXMLIsItsOwnersAlone(t *testing.T) { // XEP-0049 §2
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Login("ana"), srv.Login("ben")
	matches(t, ana.Get("", private(note(""))), "<iq>%s</iq>", private(note("")))
	ana.Set("", private(note("old")))
	ana.Set("", private(note("secret")+"<other xmlns='test:note'>more</other>"))
	matches(t, srv.Login("ana").Get("", private(note(""))), "<iq>%s</iq>", private(note("secret")))
	equal(t, "the other element", ana.Get("", private("<other xmlns='test:note'/>")).Child("query", "other").Text, "more")

	equal(t, "ben's own", ben.Get("", private(note(""))).Child("query", "note").Text, "")
	for _, typ := range []string{"get", "set"} {
		refused(t, ben.IQ(typ, "ana@localhost", private(note(""))), "service-unavailable")
		refused(t, ana.IQ(typ, "", private("")), "not-acceptable")
		refused(t, ana.IQ(typ, "", private("<plain/>")), "not-acceptable")
	}
}

func TestPrivateXMLSharesTheQuota(t *testing.T) {
	ana := xmpptest.Start(t, xmpptest.Users("ana"), quota(10_000)).Login("ana")
	ana.Set("", private(note(strings.Repeat("x", 9_700))))
	refused(t, ana.IQ("set", "", private(note(strings.Repeat("y", 10_000)))), "resource-constraint")
	refused(t, ana.IQ("set", "", vCard("<FN>"+strings.Repeat("y", 300)+"</FN>")), "resource-constraint")
	equal(t, "what is kept", ana.Get("", private(note(""))).Child("query", "note").Text, strings.Repeat("x", 9_700))
}
