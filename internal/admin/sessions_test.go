package admin_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/admin"
	"xmppd/internal/xmpptest"
)

func (a *api) sessions(query string) (page admin.SessionPage) {
	a.t.Helper()
	if err := json.Unmarshal(a.call("GET /api/v1/sessions?"+query, "", 200), &page); err != nil {
		a.t.Fatal(err)
	}
	return page
}

func describeSessions(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana"), xmpptest.BehindProxy(), xmpptest.FakeClock())
	a.call("GET /api/v1/sessions", "", 200, `{"sessions":[]}`)
	first := a.Clock.Now().UTC().Truncate(time.Microsecond)
	phone := a.From("2001:db8::5").Over(xmpptest.StartTLS).Online("ana/phone")
	id := phone.EnableResumption()
	a.Advance(time.Second)
	a.From("192.0.2.7").Over(xmpptest.WebSocket).Login("ana/browser")

	want := []admin.Session{
		{JID: "ana@localhost", Resource: admin.Resource{Resource: "browser"}, Started: first.Add(time.Second), Address: "192.0.2.7", WebSocket: true},
		{JID: "ana@localhost", Resource: admin.Resource{Resource: "phone", Available: true}, Started: first, Address: "2001:db8::5", TLS: true, TLSVersion: "TLS 1.3"},
	}
	expect := func() {
		t.Helper()
		if got := a.sessions("jid=ANA@localhost").Sessions; !slices.Equal(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
	}
	expect()

	phone.Drop()
	xmpptest.Eventually(t, "the phone's last connection is known", func() bool {
		s := a.sessions("").Sessions[1]
		return s.Detached && s.Address != ""
	})
	want[1].Detached = true
	expect()

	a.From("192.0.2.9").Resume(phone, id)
	want[1].Detached, want[1].Address, want[1].TLS, want[1].TLSVersion = false, "192.0.2.9", false, ""
	expect()
}

func pageSessions(t *testing.T) {
	var names, want []string
	for i := range 20 {
		names = append(names, fmt.Sprintf("user%02d", i))
	}
	a := startAPI(t, xmpptest.Domains("localhost", "b.test"), xmpptest.Users(append(names, "ben@b.test")...))
	a.Login("ben@b.test/desk")
	for _, name := range names {
		want = append(want, a.Login(name+"/desk").JID, a.Login(name+"/phone").JID)
	}
	for _, limit := range []int{1, 3, 20} {
		var got []string
		pages := 0
		for after := ""; after != "" || pages == 0; pages++ {
			page := a.sessions(strings.TrimSuffix(fmt.Sprintf("domain=localhost&limit=%d&after=%s", limit, url.QueryEscape(after)), "&after="))
			for _, s := range page.Sessions {
				got = append(got, s.JID+"/"+s.Resource.Resource)
			}
			after = page.Next
		}
		if !slices.Equal(got, want) || pages != (len(names)+limit-1)/limit {
			t.Errorf("%d pages of %d: %v", pages, limit, got)
		}
	}
	a.call("GET /api/v1/sessions?jid=", "", 400)
	a.call("GET /api/v1/sessions?jid=ana@localhost&jid=ben@localhost", "", 400, "jid may be given only once")
	a.call("GET /api/v1/sessions?domain=localhost&domain=localhost", "", 400, "domain may be given only once")
	a.call("GET /api/v1/sessions?jid=a+b@localhost", "", 400, `"jid: \"a b@localhost\" is not a valid address: the localpart may not have a space"`)
	a.call("GET /api/v1/sessions?domain=other.test", "", 400, "not served here")
}

func announce(t *testing.T) {
	a := startAPI(t, xmpptest.Domains("localhost", "b.test"), xmpptest.Users("ana", "cy", "ben@b.test"))
	ana, ben, quiet := a.Online("ana/phone"), a.Over(xmpptest.WebSocket).Online("ben@b.test/web"), a.Login("cy/quiet")
	id := ana.EnableResumption()
	ana.Drop()

	a.call("POST /api/v1/announcements", `{"body": "Only here", "domain": "B.test"}`, 202, `"sessions":1`)
	a.call("POST /api/v1/announcements", `{"subject": "Noon", "body": "<restart> & more"}`, 202, `"sessions":2`)
	const both = `<message type="headline" from="%s"><subject>Noon</subject><body>&lt;restart&gt; &amp; more</body></message>`
	ben.Await(`<message type="headline" from="b.test"><body>Only here</body></message>`)
	ben.Await(both, "b.test")
	ana, _ = a.Resume(ana, id)
	ana.Await(both, "localhost")
	ana.Never(`<message/>`)
	quiet.Never(`<message/>`)

	a.call("POST /api/v1/announcements", `{"body": "For one", "domain": "ana@localhost"}`, 400, "not a domain")
	a.call("POST /api/v1/announcements", `{"body": "\u0007"}`, 400, "control character")
	a.call("POST /api/v1/announcements", `{"body": "`+strings.Repeat("x", 300<<10)+`"}`, 409, "max-stanza-size")
}
