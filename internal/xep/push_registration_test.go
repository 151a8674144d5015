package xep_test

import (
	"strings"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func TestPushEnableAndDisable(t *testing.T) { // XEP-0357 §5, §6
	r := startPush(t, xmpptest.Limits(func(l *limits.Limits) { l.PushServices = 3 }))
	phone := r.Login("ana/phone")
	matches(t, phone.Get(phone.Bare(), infoQuery), "<iq><query xmlns='%s'><feature var='%s'/></query></iq>", nsInfo, nsPush)
	for request, condition := range map[string]string{
		"<enable xmlns='" + nsPush + "' node='n'/>":                                     "bad-request",
		"<disable xmlns='" + nsPush + "'/>":                                             "bad-request",
		enablePush("@", "n", ""):                                                        "jid-malformed",
		enablePush("localhost", "n", ""):                                                "not-acceptable",
		enablePush("ben@localhost/desk", "n", ""):                                       "not-acceptable",
		enablePush(pushDomain, strings.Repeat("n", 1024), ""):                           "not-acceptable",
		enablePush(pushDomain, "n", form("publish-options", strings.Repeat("o", 4096))): "not-acceptable",
	} {
		refused(t, phone.IQ("set", "", request), condition)
	}
	refused(t, r.ben.IQ("set", phone.Bare(), enablePush(pushDomain, "n", "")), "service-unavailable")
	equal(t, "after refusals", r.nodes(), "")

	revisionAfter := func(request string) uint64 {
		phone.Set("", request)
		record, err := r.Store().Load(t.Context(), phone.Bare())
		if err != nil {
			t.Fatal(err)
		}
		return record.Revision
	}
	request := enablePush(pushDomain, "phone", form("publish-options", "secret=a&amp;b"))
	first := revisionAfter(request)
	equal(t, "the same again", revisionAfter(request), first)
	equal(t, "disabling nothing", revisionAfter(disablePush("node='other'")), first)
	equal(t, "other options", revisionAfter(enablePush(pushDomain, "phone", "")), first+1)

	t.Log("an app that is installed again and again displaces its own past, and not a device in use")
	for _, install := range []string{"i1", "i2", "i3", "i4"} {
		r.register(install)
	}
	equal(t, "at the limit", r.nodes(), "i3 i4 phone")
	equal(t, "counted", r.Metrics().Limited.Values()["push-services"], 2)

	phone.Set("", disablePush("node='i3'"))
	equal(t, "without one node", r.nodes(), "i4 phone")
	phone.Set("", enablePush("push.example.org", "far", ""))
	phone.Set("", disablePush(""))
	equal(t, "without the service", r.nodes(), "far")
}

func TestPushSwitchedOff(t *testing.T) {
	t.Parallel()
	ana := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Set(func(s *config.Settings) { s.Disabled = []string{config.Push} })).Login("ana")
	equal(t, "advertised", strings.Contains(attributes(ana.Get(ana.Bare(), infoQuery).Child("query"), "var"), nsPush), false)
	refused(t, ana.IQ("set", "", enablePush(pushDomain, "n", "")), "service-unavailable")
}

func TestPushLengthensResumption(t *testing.T) {
	r := startPush(t, xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.ProbeAfter = 1000 * time.Hour }))
	const gone = "<presence type='unavailable' from='%s'/>"
	phone, id := r.device("phone", true)
	tablet, _ := r.device("tablet", true)
	tablet.Set("", disablePush("node='tablet'"))
	r.detach(phone)
	r.detach(tablet)
	r.Advance(71 * time.Hour)
	r.ben.Await(gone, tablet.JID)
	phone, answer := r.Resume(phone, id)
	equal(t, "after 71 hours", answer.Name, "resumed")
	r.detach(phone)
	r.Advance(73 * time.Hour)
	r.ben.Await(gone, phone.JID)

	t.Log("a session whose app has come back under another resource does not linger")
	old, _ := r.device("old", true)
	r.detach(old)
	r.Login("ana/new").Set("", enablePush(pushDomain, "old", ""))
	r.ben.Await(gone, old.JID)
}

func TestPushDropsWhatKeepsFailing(t *testing.T) { // XEP-0357 §7.1
	r := startPush(t)
	r.register("phone")
	var failed int64
	round := func() xmpptest.Element {
		r.Advance(pushWindow)
		r.write("hello")
		r.Advance(pushWindow)
		iq, _ := r.woken("phone")
		return iq
	}
	fail := func(times int, kind, condition string) {
		for range times {
			r.app.Send(pushError(pushDomain, round(), kind, condition))
			failed++
			r.awaitEvents("failed", failed)
		}
	}

	t.Log("only the service's one answer to a publication counts")
	iq := round()
	for range 3 {
		r.ben.Send(pushError(r.ben.JID, iq, "cancel", "item-not-found"))
		r.app.Send(pushError("other@"+pushDomain, iq, "cancel", "item-not-found"))
		r.app.Send(pushError(pushDomain, xmpptest.Element{Attr: map[string]string{"id": "push:made-up"}}, "cancel", "item-not-found"))
	}
	r.ben.Sync()
	r.app.Send(strings.Repeat(pushError(pushDomain, iq, "cancel", "item-not-found"), 3))
	r.app.Sync()
	failed++
	equal(t, "errors", r.Metrics().Push.Values()["failed"], failed)

	t.Log("a success wipes the slate, and the service's own trouble is not held against the device")
	fail(1, "auth", "forbidden")
	r.app.Send("<iq type='result' to='localhost' id='%s'/>", round().Attr["id"])
	fail(4, "wait", "policy-violation")
	fail(4, "cancel", "bad-request")
	fail(2, "cancel", "item-not-found")
	last := round()
	equal(t, "so far", r.nodes(), "phone")
	r.app.Send(pushError(pushDomain, last, "cancel", "policy-violation"))
	failed++
	r.awaitEvents("dropped", 1)
	equal(t, "after the third refusal", r.nodes(), "")

	t.Log("unless that lasts for a week")
	r.register("phone")
	fail(21, "cancel", "internal-server-error")
	r.Advance(7 * 24 * time.Hour)
	fail(1, "cancel", "internal-server-error")
	r.awaitEvents("dropped", 2)
}

func TestPushOutlastsItsServiceBeingAway(t *testing.T) {
	r := startPush(t)
	r.register("phone")
	r.app.Close()
	r.write("hello")
	for try := range int64(4) {
		r.awaitEvents("postponed", try+1)
		if try == 3 {
			r.app = r.Component(pushDomain)
		}
		r.Advance(pushWindow)
	}
	r.wokenFor("phone", 1)
	r.Advance(pushWindow)
	r.quiet()
}

func TestPushIsRevokedByItsService(t *testing.T) { // XEP-0357 §8
	r := startPush(t)
	r.register("phone")
	r.register("tablet")
	const revoke = "<message from='%s' to='ana@localhost'><pubsub xmlns='" + nsPubSub + "' node='%s'><affiliation jid='ana@localhost' affiliation='none'/></pubsub></message>"
	r.ben.Send(revoke, pushDomain, "phone")
	r.ben.Sync()
	r.app.Send(revoke, "other@"+pushDomain, "phone")
	r.app.Send(revoke, pushDomain, "tablet")
	r.awaitEvents("dropped", 1)
	r.write("hello")
	r.wokenFor("phone", 1)
	equal(t, "what is left", r.nodes(), "phone")
	r.Online("ana/desk").Await("<message><body>hello</body></message>")
	r.app.Send(revoke, pushDomain, "phone")
	r.awaitEvents("dropped", 2)
}

// Public apps register with their own app server, whatever server they are on.
func TestPushThatCannotArriveKeepsNobodyOnline(t *testing.T) {
	r := startPush(t, xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.ProbeAfter = 1000 * time.Hour }))
	phone, _ := r.device("phone", false)
	phone.Set("", enablePush("push.example.org", "far", ""))
	r.detach(phone)
	r.Advance(time.Hour)
	r.ben.Await("<presence type='unavailable' from='%s'/>", phone.JID)
}
