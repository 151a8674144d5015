package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// resumable is online with XEP-0198, and has read and acknowledged all that its login earned.
func resumable(at xmpptest.Endpoint, who string) (*xmpptest.Client, string) {
	c := at.Login(who)
	id := c.EnableResumption()
	c.Send(`<presence/>`)
	c.Drain()
	c.Ack()
	c.Send(`<r ` + nsSM + `/>`)
	c.Await(`<a ` + nsSM + `/>`)
	return c, id
}

// detach drops c, and waits until the server has noticed.
func detach(t *testing.T, srv *xmpptest.Server, c *xmpptest.Client) {
	t.Helper()
	before := srv.Metrics().Detached.Load()
	c.Drop()
	xmpptest.Eventually(t, "the stream is detached", func() bool { return srv.Metrics().Detached.Load() > before })
}

func TestAcknowledgementsCountStanzasOnly(t *testing.T) { // XEP-0198 §3, §4
	srv := start(t, xmpptest.Users("ana"))
	ana := srv.Authenticated("ana")
	ana.Send(`<enable ` + nsSM + `/>`)
	refused(t, ana.Await(`<failed `+nsSM+`/>`), "unexpected-request")
	ana.Bind("desk")
	ana.Send(`<enable ` + nsSM + `/><r ` + nsSM + `/>`)
	ana.Await(`<enabled ` + nsSM + ` resume='!'/>`)
	ana.Await(`<a ` + nsSM + ` h='0'/>`)

	ana.Send(`<presence/> ` + active + chat("a@b@c", "refused, but handled") + `<iq type='result' id='1'/><r ` + nsSM + `/>`)
	want(t, ana.Await(`<a `+nsSM+`/>`), `<a `+nsSM+` h='3'/>`)
	ana.Await(`<r ` + nsSM + `/>`) // the server asks too, or its queue would never empty

	ana.Send(`<a ` + nsSM + ` h='1000'/>`)
	want(t, ana.AwaitStreamError("undefined-condition"), `<stream:error><handled-count-too-high `+nsSM+` h='1000'/></stream:error>`)
}

func TestResumptionReplaysWhatWasMissedAndHidesTheGap(t *testing.T) { // XEP-0198 §5
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben := srv.Online("ben/desk")
	ana, id := resumable(srv.Endpoint, "ana/phone")
	ben.Send(chat(ana.JID, "read"))
	ana.Await(said("read"))
	ben.Send(chat(ana.JID, "in flight"))
	ben.Drain()
	detach(t, srv, ana)
	ben.Send(chat("ana@localhost", "while away"))
	for i := range 500 {
		ben.Send(status(fmt.Sprint(i)))
	}
	ben.Sync()

	ana, answer := srv.Over(xmpptest.WebSocket).Resume(ana, id)
	want(t, answer, `<resumed `+nsSM+` previd='`+id+`' h='2'/>`)
	got := ana.Drain()
	messages, presences := only(got, `<message/>`), only(got, `<presence/>`)
	if len(messages) != 2 || len(presences) != 1 {
		t.Fatalf("got %d messages and %d presences, want 2 and 1: %.1000v", len(messages), len(presences), got)
	}
	want(t, messages[0], said("in flight"))
	want(t, messages[1], said("while away"))
	want(t, presences[0], status("499"))
	ben.Never(`<presence from='%s'/>`, ana.JID)
}

func TestResumptionReplacesAConnectionThatStillLooksAlive(t *testing.T) { // XEP-0198 §5
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben := srv.Online("ben/desk")
	old, id := resumable(srv.Endpoint, "ana/phone")
	ana, answer := srv.Resume(old, id)
	want(t, answer, `<resumed `+nsSM+`/>`)
	old.AwaitStreamError("conflict")
	ben.Send(chat(ana.JID, "hello"))
	ana.Await(said("hello"))
	ben.Never(gone, ana.JID)
}

func TestOnlyItsOwnerResumesAStream(t *testing.T) { // XEP-0198 §5, §10
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, id := resumable(srv.Endpoint, "ana/phone")
	detach(t, srv, ana)
	resume := `<resume ` + nsSM + ` h='0' previd='` + id + `'/>`

	anonymous := srv.Connect("ana")
	anonymous.Send(resume)
	if e, _ := anonymous.Next(); e.Name != "failed" && e.Name != "error" {
		t.Errorf("before login: %v", e)
	}
	ben := srv.Authenticated("ben")
	ben.Send(resume)
	refused(t, ben.Await(`<failed `+nsSM+` h='!'/>`), "item-not-found")
	ben.Bind("desk") // the stream is still good

	_, answer := srv.Resume(ana, id+"x")
	refused(t, answer, "item-not-found")
	ana, answer = srv.Resume(ana, id)
	want(t, answer, `<resumed `+nsSM+`/>`)
	ana.Close()
	_, answer = srv.Resume(ana, id) // a clean close ends the session
	refused(t, answer, "item-not-found")
}

func TestExpiredStreamGoesUnavailableAndKeepsItsMessages(t *testing.T) {
	srv := start(t, xmpptest.FakeClock(), xmpptest.Mutual("ana", "ben"))
	timeout := limits.Default().ResumeTimeout
	ben := srv.Online("ben/desk")
	ana, id := resumable(srv.Endpoint, "ana/phone")
	detach(t, srv, ana)
	srv.Advance(timeout - 2*time.Second)
	ana, answer := srv.Resume(ana, id)
	want(t, answer, `<resumed `+nsSM+`/>`)

	ben.Send(chat(ana.JID, "unacknowledged") + `<iq type='get' id='q' to='ana@localhost/phone'>` + ping + `</iq>`)
	ana.Await(said("unacknowledged"))
	detach(t, srv, ana)
	ben.Send(chat(ana.JID, "unsent"))
	ben.Never(gone, ana.JID)
	srv.Advance(timeout + 2*time.Second)
	ben.Await(gone, ana.JID)
	want(t, ben.Await(`<iq id='q'/>`), `<iq type='error'/>`)
	_, answer = srv.Resume(ana, id)
	refused(t, answer, "item-not-found")

	ana = srv.Online("ana/desk")
	for _, body := range []string{"unacknowledged", "unsent"} {
		want(t, ana.Await(`<message/>`), `<message from='ben@localhost/desk'><body>`+body+`</body><delay xmlns='urn:xmpp:delay'/></message>`)
	}
	ana.Never(`<message/>`)
}

func TestNewLoginInheritsUnacknowledgedMessages(t *testing.T) {
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben := srv.Online("ben/desk")
	old, id := resumable(srv.Endpoint, "ana/phone")
	ben.Send(chat(old.JID, "acknowledged"))
	old.Await(said("acknowledged"))
	old.Ack()
	old.Sync()
	detach(t, srv, old)
	ben.Send(chat(old.JID, "missed"))
	ben.Sync()

	ana := srv.Login("ana/phone")
	ben.Await(gone, ana.JID)
	ana.Send(`<presence/>`)
	want(t, ana.Await(`<message/>`), said("missed"))
	ana.Never(`<message/>`)
	_, answer := srv.Resume(old, id)
	refused(t, answer, "item-not-found")
}

func TestInactiveClientGetsOnlyTheNewestPresence(t *testing.T) { // XEP-0352
	srv := start(t, xmpptest.Mutual("ana", "ben", "cy"))
	ben, cy, ana := srv.Online("ben/desk"), srv.Online("cy/tv"), srv.Online("ana/phone")
	for i, wake := range []func(){func() { ana.Send(active) }, func() { ben.Send(chat(ana.JID, "wake up")) }} {
		ana.Send(inactive)
		ana.Drain()
		for n := range 20 {
			ben.Send(status(fmt.Sprint(i, "-", n)))
			ben.Sync()
		}
		cy.Send(status(fmt.Sprint("cy", i)))
		cy.Sync()
		ana.Never(`<presence/>`) // nor does the answer to its own ping wake it

		wake()
		want(t, ana.Await(available, ben.JID), status(fmt.Sprint(i, "-", 19)))
		ana.Await(status(fmt.Sprint("cy", i)))
		ana.Never(`<presence/>`)
	}
}

func TestInactiveClientIsToldOfRequestsAndResumesActive(t *testing.T) { // XEP-0352 §5.2
	srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("cy"))
	ben := srv.Online("ben/desk")
	ana, id := resumable(srv.Endpoint, "ana/phone")
	ana.Send(inactive)
	ana.Sync()
	srv.Login("cy").Send(`<presence to='ana@localhost' type='subscribe'/>`)
	ana.Await(`<presence type='subscribe'/>`)

	ben.Send(status("held"))
	ben.Sync()
	ana.Drop()
	ana, _ = srv.Resume(ana, id)
	ana.Await(status("held"))
}

func TestClosingTagEndsTheSessionEvenIfTheSocketClosesFirst(t *testing.T) { // XEP-0198 §7
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben, ana := srv.Online("ben/desk"), openPipe(srv)
	ana.write([]byte(strings.Join(logIn("ana"), "") + `<enable ` + nsSM + ` resume='true'/><presence/>`))
	ben.Await(available, "ana@localhost/desk")
	write := `<iq type='set' id='w'>` + rosterItem(`<item jid='pen@localhost'/>`) + `</iq>`
	ana.write([]byte(strings.Repeat(write, 5) + `</stream:stream>`)) // the tag waits for the database
	ana.close()
	ben.Await(gone, "ana@localhost/desk")
}

func TestMessageThatGoesToAnotherResourceLateSaysWhenItWasSent(t *testing.T) { // XEP-0198 §4
	srv := start(t, xmpptest.FakeClock(), xmpptest.Users("ana", "ben"))
	desk, ben := srv.Online("ana/desk"), srv.Login("ben")
	phone, _ := resumable(srv.Endpoint, "ana/phone")
	detach(t, srv, phone)
	sent := srv.Clock.Now().UTC().Format(time.RFC3339)
	ben.Send(chat(phone.JID, "late"))
	ben.Sync()
	srv.Advance(defaults.ResumeTimeout + 2*time.Second)
	want(t, desk.Await(said("late")), `<message><delay xmlns='urn:xmpp:delay' from='localhost' stamp='`+sent+`'/></message>`)
}

func TestWakingForAMomentBringsTheWaitingPresence(t *testing.T) { // XEP-0352 §5.1
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Online("ana/phone"), srv.Online("ben/desk")
	ana.Send(inactive)
	ana.Drain()
	ben.Send(status("news"))
	ben.Sync()
	ana.Send(active + inactive)
	ana.Await(status("news"))
}
