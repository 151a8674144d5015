package e2e

import (
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

var allowRegistration = xmpptest.Set(func(s *config.Settings) { s.AllowRegistration = true })

func credentials(user, password string) string {
	return `<query xmlns='jabber:iq:register'><username>` + user + `</username><password>` + password + `</password></query>`
}

func TestChangedPasswordStopsWorkingAtOnce(t *testing.T) { // XEP-0077 §3.3
	srv := start(t, xmpptest.Users("ana"))
	desk, phone, unbound := srv.Online("ana/desk"), srv.Online("ana/phone"), srv.Authenticated("ana")
	stolen, id := resumable(srv.Endpoint, "ana/stolen")
	detach(t, srv, stolen)

	desk.Set("", credentials("ana", "another"))
	refused(t, srv.Connect("ana").Plain("ana", xmpptest.Password), "not-authorized")
	phone.Await(`<stream:error/>`)
	desk.Await(gone, stolen.JID)
	unbound.Send(`<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>`)
	if e, _ := unbound.Next(); e.Attr["type"] == "result" {
		t.Error("a login with the old password could still bind")
	}

	c := srv.Connect("ana")
	succeeds(t, c.Plain("ana", "another"))
	c.Open("localhost")
	c.Send(`<resume ` + nsSM + ` h='0' previd='` + id + `'/>`)
	c.Await(`<failed ` + nsSM + `/>`)
	desk.Sync()
}

func TestLaterOwnerOfANameInheritsNothing(t *testing.T) { // XEP-0077 §3.2
	srv := start(t, xmpptest.Mutual("ana", "ben"), allowRegistration)
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	ana.Set("", `<query xmlns='jabber:iq:register'><remove/></query>`)
	ana.AwaitStreamError("not-authorized")
	ben.Await(gone, ana.JID)
	ben.Await(rosterPush, `jid='ana@localhost' subscription='none'`)
	refused(t, srv.Connect("ana").Plain("ana", xmpptest.Password), "not-authorized")

	srv.Connect("ana").Set("", credentials("ana", xmpptest.Password))
	heir := srv.Online("ana/new")
	ben.Send(status("for friends"))
	ben.Never(available, heir.JID)
	heir.Never(`<presence from='%s'/>`, ben.JID)
	if items := heir.Roster(); len(items) > 0 {
		t.Errorf("inherited %v", items)
	}
}

func TestLegacyLogin(t *testing.T) { // XEP-0078
	t.Parallel()
	login := func(password string) string {
		return `<query xmlns='jabber:iq:auth'><username>ana</username><password>` + password + `</password><resource>old</resource></query>`
	}
	off := xmpptest.Start(t, xmpptest.Users("ana")).Connect("ana")
	refused(t, off.IQ("set", "", login(xmpptest.Password)), "service-unavailable")

	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Set(func(s *config.Settings) { s.AllowLegacyAuth = true }))
	c := srv.Dial() // a stream without a version gets no features (RFC 6120 §4.7.5)
	c.Send(`<stream:stream to='localhost' xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>`)
	want(t, c.Get("", `<query xmlns='jabber:iq:auth'/>`), `<iq><query xmlns='jabber:iq:auth'><username/><password/><resource/></query></iq>`)
	refused(t, c.IQ("set", "", login("wrong")), "not-authorized")
	c.Set("", login(xmpptest.Password))
	c.Send(`<presence/>`)
	c.Await(available, "ana@localhost/old")
	c.Never(`<stream:features/>`)
}

func TestChangesFromAnotherProcess(t *testing.T) {
	t.Parallel()
	srv := xmpptest.StartProcess(t, xmpptest.Mutual("ana", "ben", "cy"))
	ana, ben, cy := srv.Online("ana/desk"), srv.Online("ben/phone"), srv.Online("cy/tv")
	refused(t, srv.Connect("dee").Plain("dee", "hers"), "not-authorized") // the server now remembers that there is no dee

	srv.Run("hers\n", "user", "add", "dee@localhost", "--password-stdin")
	srv.Run("another\n", "user", "passwd", "ana@localhost", "--password-stdin")
	ana.Await(`<stream:error/>`)
	refused(t, srv.Connect("ana").Plain("ana", xmpptest.Password), "not-authorized")
	succeeds(t, srv.Connect("ana").Plain("ana", "another"))
	succeeds(t, srv.Connect("dee").Plain("dee", "hers"))

	srv.Run("", "user", "delete", "ben@localhost")
	ben.Await(`<stream:error/>`)
	cy.Await(gone, ben.JID)
	cy.Await(rosterPush, `jid='ben@localhost' subscription='none'`)
	refused(t, srv.Connect("ben").Plain("ben", xmpptest.Password), "not-authorized")
}

func TestMessagesForADeletedAccountNeverReachItsNextOwner(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, _ := resumable(srv.Endpoint, "ana/phone")
	detach(t, srv, ana)
	ben := srv.Login("ben")
	ben.Send(chat(ana.JID, "for the first owner"))
	ben.Sync()

	// As another process would, so that the server is likely to learn of both changes at once.
	record, err := srv.Store().Load(t.Context(), "ana@localhost")
	if err == nil {
		_, err = srv.Store().Delete(t.Context(), record.JID)
	}
	if err == nil {
		_, err = srv.Store().Import(t.Context(), []account.Dump{{JID: record.JID, Credentials: record.Credentials}}, false)
	}
	if err != nil {
		t.Fatal(err)
	}
	refused(t, ben.Await(`<message/>`), "service-unavailable")
}

func TestOnlyLookUpsThatSparedTheDatabaseCountAsHits(t *testing.T) {
	srv := start(t, xmpptest.Users("ana"))
	for hits := range 3 {
		srv.Login("ana")
		if got := srv.Metric("xmppd_cache_hits_total"); got != hits {
			t.Fatalf("%d hits after %d logins, the first of them cold", got, hits+1)
		}
	}
}

// BenchmarkPasswordChangeFromAnotherProcess is the time from the end of `xmppd user passwd` to the end of the session.
func BenchmarkPasswordChangeFromAnotherProcess(b *testing.B) {
	srv := xmpptest.StartProcess(b, xmpptest.Users("ana"))
	var worst time.Duration
	for b.Loop() {
		ana := srv.Login("ana")
		srv.Run(xmpptest.Password+"\n", "user", "passwd", "ana@localhost", "--password-stdin")
		changed := time.Now()
		ana.AwaitStreamError("reset")
		worst = max(worst, time.Since(changed))
	}
	b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
}
