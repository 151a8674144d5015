package xep_test

import (
	"crypto/sha1"
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestDiscoOfTheServerMatchesItsCapabilities(t *testing.T) { // XEP-0115 §6.3
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	c := ana.Features.Child("c").Attr
	info := ana.Get("localhost", "<query xmlns='"+nsInfo+"' node='"+c["node"]+"#"+c["ver"]+"'/>").Child("query")
	matches(t, info, "<query xmlns='%s'><identity category='server' type='im'/><feature var='urn:xmpp:ping'/></query>", nsInfo)
	equal(t, "features", attributes(ana.Get("localhost", infoQuery).Child("query"), "var"), attributes(info, "var"))

	var identities []string
	for _, e := range info.Children {
		if e.Name == "identity" {
			identities = append(identities, e.Attr["category"]+"/"+e.Attr["type"]+"//"+e.Attr["name"])
		}
	}
	features := strings.Fields(attributes(info, "var"))
	slices.Sort(identities)
	slices.Sort(features)
	sum := sha1.Sum([]byte(strings.Join(append(identities, features...), "<") + "<"))
	equal(t, "ver", c["ver"], base64.StdEncoding.EncodeToString(sum[:]))

	equal(t, "items", len(ana.Get("localhost", itemsQuery).Child("query").Children), 0)
	refused(t, ana.IQ("get", "localhost", "<query xmlns='"+nsInfo+"' node='none'/>"), "item-not-found")
}

func TestDiscoOfAnAccountIsForItsContacts(t *testing.T) { // XEP-0030 §8, XEP-0163 §6
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Online("ana/desk"), srv.Login("ben"), srv.Login("dan")
	srv.Login("ana/unavailable")
	for _, c := range []*xmpptest.Client{ana, ben} {
		matches(t, c.Get("ana@localhost", infoQuery).Child("query"), "<query xmlns='%s'><identity category='account' type='registered'/>"+
			"<identity category='pubsub' type='pep'/><feature var='%s#publish-options'/></query>", nsInfo, nsPubSub)
		equal(t, "resources", attributes(c.Get("ana@localhost", itemsQuery).Child("query"), "jid"), ana.JID)
	}
	refused(t, dan.IQ("get", "ana@localhost", infoQuery), "service-unavailable")
	equal(t, "a stranger's view", answers(dan, "ana@localhost", infoQuery, itemsQuery), answers(dan, "nobody@localhost", infoQuery, itemsQuery))
}
