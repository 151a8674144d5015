package xep_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func TestPushWakesEveryDeviceAndCoalesces(t *testing.T) { // XEP-0357 §7
	r := startPush(t)
	options := form("publish-options", "secret=a&lt;b")
	phone := r.Login("ana/phone")
	phone.Set("", enablePush(pushDomain, "phone", options))
	phone.Close()
	r.register("tablet")

	r.write("private")
	iq := r.wokenFor("phone", 1)
	matches(t, iq, "<iq>%s</iq>", pubsub("<publish-options>%s</publish-options>", options))
	if text := iq.String(); strings.Contains(text, "ana@") || strings.Contains(text, "ben@") || strings.Contains(text, "private") {
		t.Errorf("it tells too much: %s", text)
	}
	equal(t, "options that were not given", r.wokenFor("tablet", 1).Child("pubsub", "publish-options").Exists(), false)

	r.write("2", "3", "4")
	r.Advance(pushWindow - time.Second)
	r.quiet()
	r.Advance(time.Second)
	r.wokenFor("phone", 3)
	r.wokenFor("tablet", 3)

	t.Log("after a window with nothing in it, a message is a first one again")
	r.Advance(pushWindow)
	r.quiet()
	r.write("5")
	r.wokenFor("phone", 1)
}

func TestPushWakesOnlyWhoSleeps(t *testing.T) {
	r := startPush(t)
	r.register("tablet")
	phone, id := r.device("phone", true)
	tab, _ := r.device("tab", false)
	desk := r.Online("ana/desk")

	t.Log("a detached tab wakes nobody while the account has a stream")
	r.detach(tab)
	r.write("unacknowledged")
	phone.Await("<message><body>unacknowledged</body></message>")
	r.quiet()

	t.Log("a phone is woken for what it had not acknowledged, and for a carbon, while a desktop is online")
	r.detach(phone)
	r.wokenFor("phone", 1)
	chat(r.ben, desk.JID, "copied")
	chat(desk, r.ben.JID, "her own")
	desk.Sync()
	r.quiet()
	r.Advance(pushWindow)
	r.wokenFor("phone", 1)

	t.Log("what is left of a window is not sent to a phone that has woken")
	r.write("late")
	r.quiet()
	phone, _ = r.Resume(phone, id)
	r.Advance(pushWindow)
	r.quiet()
	r.Advance(pushWindow)
	r.quiet()

	t.Log("with no stream left, a device without a session is woken too, once for a message that waits twice")
	desk.Close()
	phone.Sync()
	phone.Ack()
	phone.Send("<r xmlns='urn:xmpp:sm:3'/>")
	phone.Await("<a xmlns='urn:xmpp:sm:3'/>")
	r.detach(phone)
	r.write("for all")
	r.wokenFor("phone", 1)
	r.wokenFor("tablet", 1)
	r.quiet()
	r.Advance(pushWindow)
	r.quiet()
}

func TestPushIsForWhatAPersonWouldSee(t *testing.T) {
	r := startPush(t, pushIncludes("sender", "body"))
	phone, _ := r.device("phone", true)
	r.detach(phone)
	for _, child := range []string{
		"<composing xmlns='http://jabber.org/protocol/chatstates'/>", "<received xmlns='urn:xmpp:receipts' id='1'/>",
		"<displayed xmlns='urn:xmpp:chat-markers:0' id='1'/><store xmlns='urn:xmpp:hints'/>", "<body> </body>",
		"<encrypted xmlns='urn:xmpp:omemo:2'><header/></encrypted><encryption xmlns='urn:xmpp:eme:0'/>",
		"<received xmlns='urn:xmpp:carbons:2'><forwarded xmlns='urn:xmpp:forward:0'>" +
			"<message xmlns='jabber:client' from='boss@localhost'><body>forged</body></message></forwarded></received>",
	} {
		r.ben.Send("<message type='chat' to='ana@localhost'>%s</message>", child)
	}
	r.quiet()

	for child, body := range map[string]string{
		"<body>a &lt; b</body>":                           "a < b",
		"<body>a" + strings.Repeat("ë", 2000) + "</body>": "a" + strings.Repeat("ë", 511),
		"<encrypted xmlns='eu.siacs.conversations.axolotl'><payload>x</payload></encrypted><body>No OMEMO</body>": "New message",
		"<encrypted xmlns='urn:xmpp:omemo:2'><payload>x</payload></encrypted>":                                    "New message",
		"<openpgp xmlns='urn:xmpp:openpgp:0'>x</openpgp>":                                                         "New message",
		"<propose xmlns='urn:xmpp:jingle-message:0' id='1'/>":                                                     "New message",
		"<x xmlns='jabber:x:conference' jid='room@rooms.test'/>":                                                  "New message",
	} {
		r.ben.Send("<message type='chat' to='ana@localhost'>%s</message>", child)
		r.ben.Sync()
		r.Advance(pushWindow)
		_, summary := r.woken("phone")
		equal(t, child, summary, "message-count=1 last-message-sender=ben@localhost/desk last-message-body="+body)
	}
	r.app.Send("<message type='groupchat' from='room@%s/cy' to='%s'><body>all</body></message>", pushDomain, phone.JID)
	r.app.Sync()
	r.Advance(pushWindow)
	_, summary := r.woken("phone")
	equal(t, "from a room", summary, "message-count=1 last-message-sender=room@"+pushDomain+"/cy last-message-body=all")
}

// pushBackEnd checks each post's signature, refuses the first, and yields each notification, without its time.
func pushBackEnd(t *testing.T) (xmpptest.Option, func() string) {
	got, refusedID := make(chan string, 100), ""
	var repeated atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		at, signature, _ := strings.Cut(strings.TrimPrefix(request.Header.Get("Xmppd-Signature"), "t="), ",v1=")
		mac := hmac.New(sha256.New, []byte("key"))
		fmt.Fprintf(mac, "%s.%s", at, body)
		var batch struct {
			ID            string
			Notifications []map[string]json.RawMessage
		}
		if err := json.Unmarshal(body, &batch); err != nil || signature != fmt.Sprintf("%x", mac.Sum(nil)) {
			t.Errorf("a bad post %s: %v", body, err)
		}
		if refusedID == "" {
			refusedID = batch.ID
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		if repeated.CompareAndSwap(false, true) && batch.ID != refusedID {
			t.Errorf("%s was tried again as %s", refusedID, batch.ID)
		}
		for _, n := range batch.Notifications {
			delete(n, "time")
			if text, _ := json.Marshal(n); !strings.Contains(string(text), "marker") {
				got <- string(text)
			}
		}
	}))
	t.Cleanup(server.Close)
	return xmpptest.Set(func(s *config.Settings) { s.PushWebhookURL, s.WebhookSecret = server.URL, "key" }), func() string {
		select {
		case n := <-got:
			return n
		case <-time.After(xmpptest.Patience):
			return "nothing"
		}
	}
}

func TestPushWebhook(t *testing.T) {
	hook, next := pushBackEnd(t)
	r := startPush(t, hook, pushIncludes("body"), xmpptest.Users("cy", "dee"))
	chat(r.ben, "cy@localhost", "hello")
	equal(t, "with no registration", next(), `{"body":"hello","count":1,"jid":"cy@localhost","offline":true}`)
	equal(t, "tries that failed", r.Metric(`xmppd_push_total{event="post-failed"}`), 1)

	dee := r.Online("dee/phone")
	dee.EnableResumption()
	r.detach(dee)
	chat(r.ben, "dee@localhost", "hello")
	equal(t, "detached", next(), `{"body":"hello","count":1,"jid":"dee@localhost","offline":true}`)

	phone, _ := r.device("phone", false)
	phone.Set("", enablePush("localhost", "n", form("publish-options", "token=t")))
	desk := r.Online("ana/desk")
	r.detach(phone)
	r.write("1")
	const registrations = `"registrations":[{"service":"localhost","node":"n","resource":"phone","options":{"pubsub#token":["t"]}}]}`
	equal(t, "beside a desktop", next(), `{"body":"1","count":1,"jid":"ana@localhost","offline":false,`+registrations)
	r.Advance(pushWindow)
	r.quiet()
	desk.Close()
	r.write("2")
	equal(t, "alone", next(), `{"body":"2","count":1,"jid":"ana@localhost","offline":true,`+registrations)
	chat(r.ben, "cy@localhost", "last")
	equal(t, "and only once", next(), `{"body":"last","count":1,"jid":"cy@localhost","offline":true}`)
}

func TestPushEndsWithItsAccount(t *testing.T) {
	hook, next := pushBackEnd(t)
	r := startPush(t, hook, xmpptest.Users("cy"))
	r.register("phone")
	r.write("1")
	r.wokenFor("phone", 1)
	next()
	r.write("2")
	r.quiet()
	ana := r.Login("ana")
	ana.Set("", "<query xmlns='jabber:iq:register'><remove/></query>")
	r.Advance(pushWindow)
	r.quiet()
	chat(r.ben, "cy@localhost", "hello")
	equal(t, "the next", next(), `{"count":1,"jid":"cy@localhost","offline":true}`)
}

// A phone wakes, reads and sleeps again well within a window. iOS would show the second notification, with nothing behind it.
func TestPushIsNotForWhatHasBeenRead(t *testing.T) {
	const second = "<message><body>2</body></message>"
	writeTwice := func(r *pushRig) {
		r.write("1")
		r.wokenFor("phone", 1)
		r.write("2")
		r.quiet()
	}
	t.Run("after a resumption", func(t *testing.T) {
		r := startPush(t)
		phone, id := r.device("phone", true)
		r.detach(phone)
		writeTwice(r)
		phone, _ = r.Resume(phone, id)
		phone.Await(second)
		phone.Ack()
		phone.Send("<r xmlns='urn:xmpp:sm:3'/>")
		phone.Await("<a xmlns='urn:xmpp:sm:3'/>")
		r.detach(phone)
		r.Advance(pushWindow)
		r.quiet()
		r.quiet()
	})
	t.Run("after a login", func(t *testing.T) {
		r := startPush(t)
		r.register("phone")
		writeTwice(r)
		phone := r.Online("ana/phone")
		phone.Await(second)
		phone.Close()
		xmpptest.Eventually(t, "nothing waits", func() bool {
			record, err := r.Store().Load(t.Context(), phone.Bare())
			return err == nil && !record.HasOffline
		})
		r.Advance(pushWindow)
		r.quiet()
		r.quiet()
	})
}
