package xep_test

import (
	"strings"
	"testing"

	"xmppd/internal/router"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xmpptest"
)

func TestCapsHashOfTheXEPsExample(t *testing.T) { // XEP-0115 §5.3
	field := func(name string, values ...string) string {
		return "<field var='" + name + "'><value>" + strings.Join(values, "</value><value>") + "</value></field>"
	}
	info, err := router.Parse([]byte("<query xmlns='" + nsInfo + "'>" +
		"<identity xml:lang='en' category='client' name='Psi 0.11' type='pc'/><identity xml:lang='el' category='client' name='Ψ 0.11' type='pc'/>" +
		"<feature var='http://jabber.org/protocol/muc'/><feature var='http://jabber.org/protocol/caps'/><feature var='" + nsInfo + "'/><feature var='" + nsItems + "'/>" +
		"<x xmlns='jabber:x:data' type='result'><field var='FORM_TYPE' type='hidden'><value>urn:xmpp:dataforms:softwareinfo</value></field>" +
		field("software_version", "0.11") + field("ip_version", "ipv6", "ipv4") + field("os", "Mac") + field("os_version", "10.5.1") + field("software", "Psi") +
		"</x></query>"))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "ver", caps.Ver(info), "q07IKJEyjvHSyhy//CH0CxmKi8w=")
}

func TestCapsAreAskedOnceAndShared(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ana, ben := srv.Login("ana"), srv.Login("ben")
	ver, info := interest("mood")
	equal(t, "the first is asked", announce(ana, "sha-1", ver, info), true)
	equal(t, "the second is asked", announce(ben, "sha-1", ver, info), false)
	ben.Send("<presence><show>away</show></presence>") // §8.4: without them, they stay
	publish(ben, "mood", "glad")
	ben.Await(news("ben", "mood", "glad"))
}

func TestCapsThatDoNotMatchTheirHashAreNotBelieved(t *testing.T) { // §5.4
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ver, info := interest("mood")
	_, other := interest("mood", "tune")
	twice := strings.Replace(info, "<feature", "<feature var='mood+notify'/><feature", 1)
	for _, answer := range []string{other, twice, ""} {
		ana := srv.Login("ana")
		equal(t, "asked", announce(ana, "sha-1", ver, answer), true)
		equal(t, "asked again", announce(ana, "sha-1", ver, answer), false)
		publish(ana, "mood", "glad")
		ana.Never("<message/>")
	}
	ben := srv.Login("ben")
	equal(t, "the honest one is asked", announce(ben, "sha-1", ver, info), true)
	publish(ben, "mood", "glad")
	ben.Await(news("ben", "mood", "glad"))
}

func TestCapsWithAnUnknownHashServeOnlyTheirSession(t *testing.T) { // §5.4
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	_, info := interest("mood")
	for _, name := range []string{"ana", "ben"} {
		c := srv.Login(name)
		equal(t, "asked", announce(c, "md2", "same", info), true)
		publish(c, "mood", "glad")
		c.Await(news(name, "mood", "glad"))
	}
}

func TestCapsAreAskedOfAnotherWhenTheFirstAnswersWrongly(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ana, ben := srv.Login("ana"), srv.Login("ben")
	publish(ben, "mood", "glad")
	ver, info := interest("mood")
	const presence = "<presence><c xmlns='http://jabber.org/protocol/caps' node='test' hash='sha-1' ver='%s'/></presence>"
	ana.Send(presence, ver)
	query := ana.Await(capsQuery)
	equal(t, "node", query.Child("query").Attr["node"], "test#"+ver)
	ben.Send(presence, ver)
	ben.Sync()
	ana.Send("<iq type='error' to='localhost' id='%s'/>", query.Attr["id"])
	ben.Send("<iq type='result' to='localhost' id='%s'>%s</iq>", ben.Await(capsQuery).Attr["id"], info)
	ben.Await(news("ben", "mood", "glad"))
}
