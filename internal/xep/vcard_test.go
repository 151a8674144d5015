package xep_test

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func vCard(children string) string { return "<vCard xmlns='vcard-temp'>" + children + "</vCard>" }

func TestVCardIsWrittenByItsOwnerAndReadByAll(t *testing.T) { // XEP-0054 §3
	srv := xmpptest.Start(t, xmpptest.Users("ana", "dan"))
	ana, dan := srv.Login("ana"), srv.Login("dan")
	matches(t, ana.Get("", vCardQuery), "<iq>%s</iq>", vCardQuery)
	refused(t, dan.IQ("get", "ana@localhost", vCardQuery), "service-unavailable")
	equal(t, "without a vCard", answers(dan, "ana@localhost", vCardQuery), answers(dan, "nobody@localhost", vCardQuery))

	ana.Set("", vCard("<NICKNAME>old</NICKNAME>"))
	ana.Set("", vCard("<FN>Ana &amp; Co</FN><PHOTO><EXTVAL>link</EXTVAL></PHOTO>"))
	refused(t, dan.IQ("set", "ana@localhost", vCard("<FN>Dan</FN>")), "forbidden")
	ana.Close()
	card := dan.Get("ana@localhost", vCardQuery).Child("vCard")
	matches(t, card, "%s", vCard("<FN>Ana &amp; Co</FN><PHOTO><EXTVAL>link</EXTVAL></PHOTO>"))
	equal(t, "fields", len(card.Children), 2)
}

func TestVCardKeepsItsNamespaces(t *testing.T) {
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	ana.Send("<iq type='set' id='v' xmlns:v='vcard-temp'><v:vCard xmlns='test:other' version='3.0'><v:FN>Ana</v:FN><more/></v:vCard></iq>")
	ana.Await("<iq type='result' id='v'/>")
	matches(t, ana.Get("", vCardQuery), "<iq><vCard xmlns='vcard-temp' version='3.0'><FN>Ana</FN><more xmlns='test:other'/></vCard></iq>")
}

func TestVCardQuota(t *testing.T) {
	ana := xmpptest.Start(t, xmpptest.Users("ana"), quota(10_000)).Login("ana")
	ana.Set("", vCard("<FN>Ana</FN><DESC>"+strings.Repeat("x", 9_700)+"</DESC>"))
	refused(t, ana.IQ("set", "", vCard("<DESC>"+strings.Repeat("x", 10_000)+"</DESC>")), "resource-constraint")
	refused(t, ana.IQ("set", "", vCard(photo(strings.Repeat("x", 8_000)))), "resource-constraint")
	matches(t, ana.Get("", vCardQuery), "<iq>%s</iq>", vCard("<FN>Ana</FN>"))
}
