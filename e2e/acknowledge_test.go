package e2e

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// The rule for acknowledging, and what becomes of a message that no client confirms.

const (
	request       = `<r ` + nsSM + `/>`
	enableCarbons = `<enable xmlns='urn:xmpp:carbons:2'/>`
)

func acked(h int) string { return fmt.Sprintf(`<a `+nsSM+` h='%d'/>`, h) }

func numbered(to string, id int) string {
	return fmt.Sprintf(`<message to='%s' type='chat' id='%d'><body>%[2]d</body></message>`, to, id)
}

func stanzaID(message xmpptest.Element) string { return message.Child("stanza-id").Attr["id"] }

// counting logs in with XEP-0198, and has sent no stanza since.
func counting(at xmpptest.Endpoint, who string) (*xmpptest.Client, string) {
	c := at.Login(who)
	return c, c.EnableResumption()
}

var noArchive = xmpptest.Set(func(s *config.Settings) { s.Disabled = []string{config.Archive} })

func TestCountWaitsForTheDatabaseOrTheRecipient(t *testing.T) { // XEP-0198 §4
	srv := start(t, xmpptest.Users("ana", "ben", "away"))
	ana, _ := counting(srv.Endpoint, "ana")
	ben, _ := resumable(srv.Endpoint, "ben/phone")
	srv.Login("away").Close()
	release := stallWrites(t, srv)

	ana.Send(numbered(ben.JID, 1) + numbered("away@localhost", 2) + numbered(ben.JID, 3) + request)
	want(t, ana.Await(`<a `+nsSM+`/>`), acked(0))
	ben.Await(said("1")) // live messages flow, also behind one that waits
	ben.Await(said("3"))
	ben.Ack()
	want(t, ana.Await(`<a `+nsSM+`/>`), acked(1))
	release()
	want(t, ana.Await(`<a `+nsSM+`/>`), acked(3))
	want(t, srv.Online("away").Await(`<message/>`), `<message id='2'><delay xmlns='urn:xmpp:delay' from='localhost'/></message>`)
}

func TestTheSocketConfirmsWithoutStreamManagement(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, _ := counting(srv.Endpoint, "ana")
	ben := srv.Online("ben")
	stallWrites(t, srv)
	ana.Send(numbered(ben.JID, 1) + request)
	ana.Await(acked(1))
}

func TestARefusalComesBeforeItsAcknowledgement(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.OfflineMessages = 1 }))
	ana, _ := counting(srv.Endpoint, "ana")
	ana.Send(numbered("ben@localhost", 1) + numbered("ben@localhost", 2) + request + `</stream:stream>`)
	ana.Await(acked(2))
	if bounced := only(ana.Inbox, `<message type='error'/>`); len(bounced) != 1 || bounced[0].Attr["id"] != "2" {
		t.Errorf("before the acknowledgement came %v", ana.Inbox)
	}
}

func TestASleepingPhoneIsNotHeldToTheOfflineQuota(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock(), xmpptest.Limits(func(l *limits.Limits) { l.OfflineMessages = 1 }))
	phone, _ := resumable(srv.Endpoint, "ben/phone")
	detach(t, srv, phone)
	ana, _ := counting(srv.Endpoint, "ana")
	ana.Send(numbered(phone.JID, 1) + numbered(phone.JID, 2) + numbered(phone.JID, 3) + request)
	ana.Await(acked(3))
	ana.Close()
	expire(t, srv)
	ben := srv.Online("ben")
	for id := range 3 {
		want(t, ben.Await(`<message/>`), said(fmt.Sprint(id+1)))
	}
}

// expire lets the detached sessions run out.
func expire(t *testing.T, srv *xmpptest.Server) {
	t.Helper()
	srv.Advance(defaults.ResumeTimeout + defaults.ResumeTimeout/100)
	xmpptest.Eventually(t, "no session is detached", func() bool { return srv.Metrics().Detached.Load() == 0 })
}

func TestPastTheBoundOnlyLiveMessagesFlow(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben", "away"), xmpptest.Limits(func(l *limits.Limits) { l.UnwrittenBytes = 16 << 10 }))
	ana, ben := srv.Login("ana"), srv.Online("ben")
	srv.Login("away").Close()
	release := stallWrites(t, srv)
	taken := 0
	for ; ; taken++ {
		ana.Send(numbered("away@localhost", taken))
		if bounced := only(ana.Drain(), `<message type='error'/>`); len(bounced) > 0 {
			want(t, bounced[0], `<message><error type='wait'/></message>`)
			break
		}
	}
	for id := range 100 {
		ana.Send(numbered(ben.JID, id))
		ben.Await(said(fmt.Sprint(id)))
	}
	ana.Never(`<message type='error'/>`)
	if taken == 0 || srv.Metric(`xmppd_limited_total{limit="unwritten-bytes"}`) == 0 || srv.Metric("xmppd_unwritten_bytes") > 20<<10 {
		t.Errorf("%d were taken, and %d bytes wait", taken, srv.Metric("xmppd_unwritten_bytes"))
	}
	away := srv.Online("away") // from memory
	for id := range taken {
		want(t, away.Await(`<message/>`), said(fmt.Sprint(id)))
	}
	release()
	away.Close()
	xmpptest.Eventually(t, "all is written", func() bool { return srv.Metric("xmppd_unwritten_bytes") == 0 })
	away = srv.Online("away")
	ana.Send(chat(away.Bare(), "next"))
	want(t, away.Await(`<message/>`), said("next"))
}

func TestBacklogAsksToWaitAlsoForASleepingPhone(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled(), xmpptest.Limits(func(l *limits.Limits) { l.UnwrittenBytes = 16 << 10 }))
	phone := srv.Online("ben/phone")
	phone.EnableResumption()
	phone.Drop()
	xmpptest.Eventually(t, "it is detached", func() bool { return srv.Metrics().Detached.Load() == 1 })
	stallWrites(t, srv)
	ana := srv.Login("ana")
	ana.Send(padded(`<message to='ben@localhost' type='chat'><body>%s</body></message>`, 5<<10) + chat(phone.JID, "more"))
	want(t, ana.Await(`<message type='error'/>`), `<message><error type='wait'/></message>`)
}

func TestWithoutTheArchiveAConfirmedMessageIsNeverWritten(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"), noArchive)
	ana, _ := counting(srv.Endpoint, "ana")
	ben := srv.Online("ben")
	ana.Send(strings.Repeat(chat(ben.JID, "brief"), 100) + request)
	ana.Await(acked(100))
	if last, err := srv.Store().LastKey(t.Context()); last != 0 || err != nil || srv.Metric("xmppd_unwritten_bytes") != 0 {
		t.Errorf("the last key is %d, %v", last, err)
	}
}

func TestANewLoginGetsWhatWaitsInADetachedSession(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	tab, id := resumable(srv.Endpoint, "ben/tab")
	detach(t, srv, tab)
	ana := srv.Login("ana")
	ana.Send(numbered(tab.JID, 1) + numbered(tab.Bare(), 2))
	ana.Sync()
	next := srv.Online("ben/next")
	first := next.Await(`<message/>`)
	want(t, first, said("1"))
	want(t, next.Await(`<message/>`), said("2"))

	tab, _ = srv.Resume(tab, id)
	if again := tab.Await(said("1")); stanzaID(again) == "" || stanzaID(again) != stanzaID(first) {
		t.Errorf("one device got %v, and the other %v", first, again)
	}
}

func TestACarbonStandsForItsOriginal(t *testing.T) { // XEP-0280
	for name, confirms := range map[string]bool{"confirmed": true, "on its way": false} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock())
			desk, _ := resumable(srv.Endpoint, "ben/desk")
			desk.Set("", enableCarbons)
			phone, _ := resumable(srv.Endpoint, "ben/phone")
			detach(t, srv, phone)
			ana := srv.Login("ana")
			ana.Send(numbered(phone.JID, 1))
			if copied := desk.Await(`<message/>`).Child("received", "forwarded", "message"); stanzaID(copied) == "" {
				t.Errorf("the copy is %v", copied)
			}
			if confirms {
				desk.Ack()
			}
			desk.Sync()
			expire(t, srv)
			desk.Await(`<presence from='ben@localhost/phone' type='unavailable'/>`)
			ana.Send(numbered(desk.JID, 2))
			want(t, desk.Await(`<message/>`), said("2"))
		})
	}
}

func TestALateResumptionIsToldTheCount(t *testing.T) { // XEP-0198 §5
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock())
	ana, id := counting(srv.Endpoint, "ana")
	ana.Send(numbered("ben@localhost", 1))
	ana.Sync()
	detach(t, srv, ana)
	expire(t, srv)
	for who, h := range map[string]string{"ana": "2", "ben": ""} {
		c := srv.Authenticated(who)
		c.Send(`<resume `+nsSM+` previd='%s' h='0'/>`, id)
		if failed := c.Await(`<failed ` + nsSM + `/>`); failed.Attr["h"] != h {
			t.Errorf("%s got %v", who, failed)
		}
	}
}

func TestALateResumptionIsNotToldACountThatHidesARefusal(t *testing.T) {
	srv := start(t, xmpptest.Users("ana"), xmpptest.FakeClock())
	ana, id := counting(srv.Endpoint, "ana")
	ana.Send(numbered("nobody@localhost", 1))
	ana.Await(`<message type='error'/>`) // but it is not acknowledged, so the server cannot know
	detach(t, srv, ana)
	expire(t, srv)
	_, failed := srv.Resume(ana, id)
	want(t, failed, `<failed `+nsSM+` h='!'/>`)
}

func TestAMessageThatWaitedForAResumptionIsDated(t *testing.T) { // XEP-0198 §4
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock())
	phone, id := resumable(srv.Endpoint, "ben/phone")
	detach(t, srv, phone)
	ana, sent := srv.Login("ana"), srv.Clock.Now().UTC().Format("2006-01-02T15:04:05Z")
	ana.Send(numbered(phone.JID, 1))
	ana.Sync()
	srv.Advance(defaults.ResumeTimeout / 10)
	phone, _ = srv.Resume(phone, id)
	want(t, phone.Await(`<message/>`), `<message><delay xmlns='urn:xmpp:delay' stamp='`+sent+`'/></message>`)
}

func TestWhatIsSentAgainAfterAStallIsNotASecondMessage(t *testing.T) { // XEP-0198 §5
	srv := start(t, xmpptest.Users("ana", "ben", "away"))
	ana, id := counting(srv.Endpoint, "ana")
	ben := srv.Online("ben")
	srv.Login("away").Close()
	release := stallWrites(t, srv)
	both := numbered("away@localhost", 1) + numbered(ben.JID, 2)
	ana.Send(both)
	ben.Await(said("2"))
	detach(t, srv, ana)

	ana, resumed := srv.Resume(ana, id)
	want(t, resumed, `<resumed `+nsSM+` h='0'/>`)
	ana.Send(both + numbered(ben.JID, 3) + numbered("away@localhost", 4) + request)
	want(t, ben.Await(`<message/>`), said("3"))
	release()
	ana.Await(acked(4))
	away := srv.Online("away")
	want(t, away.Await(`<message/>`), said("1"))
	want(t, away.Await(`<message/>`), said("4"))
}

func TestWhatIsSentAgainBeforeItIsConfirmedIsDeliveredOnce(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, id := counting(srv.Endpoint, "ana")
	ben, _ := resumable(srv.Endpoint, "ben/phone")
	stallWrites(t, srv)
	ana.Send(numbered(ben.JID, 1))
	ben.Await(said("1"))
	detach(t, srv, ana)

	ana, _ = srv.Resume(ana, id)
	ana.Send(numbered(ben.JID, 1) + numbered(ben.JID, 2) + request)
	want(t, ben.Await(`<message/>`), said("2"))
	ben.Ack()
	ana.Await(acked(2))
}

func TestAStreamThatTheServerClosesGetsALastCount(t *testing.T) { // XEP-0198 §4
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, _ := counting(srv.Endpoint, "ana")
	ana.Send(numbered("ben@localhost", 1) + `<nonsense/>`)
	ana.AwaitStreamError("unsupported-stanza-type")
	if len(only(ana.Inbox, acked(1))) != 1 {
		t.Errorf("before the error came %v", ana.Inbox)
	}
}

func TestALastCountNeverHidesARefusal(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben", "cy"), xmpptest.Limits(func(l *limits.Limits) { l.OfflineMessages = 1 }))
	ana, id := counting(srv.Endpoint, "ana")
	cy := srv.Online("cy")
	srv.Login("ben").Close()
	release := stallWrites(t, srv)
	ana.Send(numbered("ben@localhost", 1) + numbered("ben@localhost", 2) + numbered(cy.JID, 3))
	cy.Await(said("3"))

	// The refusal comes while the stream gives way to one that resumes its session.
	next := srv.Authenticated("ana")
	next.Send(`<resume ` + nsSM + ` previd='` + id + `' h='0'/>`)
	cy.Sync()
	release()
	ana.AwaitStreamError("conflict")
	if len(only(ana.Inbox, acked(3))) > len(only(ana.Inbox, `<message type='error'/>`)) {
		t.Errorf("before its end came %v", ana.Inbox)
	}
}

func TestCountWaitsForAComponentsSocket(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled(), shortBotQueue, noArchive)
	bot, _ := stalledBot(srv, srv.Online("ana"))
	ben, _ := counting(srv.Endpoint, "ben")
	ben.Send(numbered("bot.localhost", 1) + request)
	want(t, ben.Await(`<a `+nsSM+`/>`), acked(0))
	bot.Await(said("1"))
	ben.Await(acked(1))
}

func TestWhatAComponentsSocketNeverTookIsRefused(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"), xmpptest.Unthrottled(), shortBotQueue, noArchive)
	ana, _ := counting(srv.Endpoint, "ana")
	bot, _ := stalledBot(srv, ana)
	bot.Reset()
	ana.AwaitFunc("an error for the last write", func(e xmpptest.Element) bool {
		return strings.Contains(e.Child("error", "text").Text, "was being written")
	})
}

func TestAFullSessionWithoutPresenceRefuses(t *testing.T) { // since nothing would give it the log
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	ben, _ := counting(srv.Endpoint, "ben/phone")
	detach(t, srv, ben)
	ana := srv.Login("ana")
	fill(ana, ben.JID)
	refused(t, ana.Await(`<message/>`), "resource-constraint")
}
