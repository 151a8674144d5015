package model

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// actor is one resource of one account, through all its logins.
type actor struct {
	t         testing.TB
	at        xmpptest.Endpoint
	bare, jid string
	random    *rand.Rand
	updates   int
	history   []event
	session
}

// session is what an actor knows between a login and its end. The zero session is offline.
type session struct {
	client    *xmpptest.Client
	resumeID  string
	detached  bool
	invisible bool
	status    string            // of its last presence; empty while unavailable
	view      map[string]string // the status of each full JID that it takes to be available
	roster    map[string]string // as fetched and pushed
}

type event struct {
	at          time.Time
	about, what string // about is empty if the event concerns everyone
}

func (a *actor) step() {
	switch {
	case a.client == nil:
		a.login()
	case a.detached && a.random.IntN(4) > 0:
		a.resume()
	case a.detached:
		a.login()
	default:
		a.act()
	}
}

func (a *actor) act() {
	other := a.bare
	for other == a.bare {
		other = xmpptest.JID(users[a.random.IntN(len(users))])
	}
	switch n := a.random.IntN(100); {
	case n < 25:
		a.update()
	case n < 55: // more often made than broken, or soon nobody would see anybody
		kind := []string{"subscribe", "subscribe", "subscribe", "subscribed", "subscribed", "subscribed", "unsubscribe", "unsubscribed"}[a.random.IntN(8)]
		a.send(other, "<presence to='"+other+"' type='"+kind+"'/>")
	case n < 57:
		a.set(other, "<query xmlns='jabber:iq:roster'><item jid='"+other+"' subscription='remove'/></query>")
	case n < 60:
		a.set(other, "<block xmlns='urn:xmpp:blocking'><item jid='"+other+"'/></block>")
	case n < 66:
		a.set(other, "<unblock xmlns='urn:xmpp:blocking'><item jid='"+other+"'/></unblock>")
	case n < 68:
		a.set("", "<unblock xmlns='urn:xmpp:blocking'/>")
	case n < 72 && !a.invisible:
		a.set("", "<invisible xmlns='urn:xmpp:invisible:1' probe='true'/>")
		a.invisible = true
		a.update()
	case n < 76 && a.invisible:
		a.set("", "<visible xmlns='urn:xmpp:invisible:1'/>") // which is like not having sent presence yet
		a.invisible = false
		a.forget()
	case n < 76:
		a.send("", "<presence type='unavailable'/>")
		a.forget()
	case n < 81:
		a.send("", "<inactive xmlns='urn:xmpp:csi:0'/>")
	case n < 85:
		a.send("", "<active xmlns='urn:xmpp:csi:0'/>")
	case n < 89:
		a.login() // a takeover
		return
	case n < 92:
		a.note("", "closes")
		a.client.Close()
		a.session = session{}
		return
	default:
		a.drop()
		return
	}
	if a.random.IntN(2) == 0 { // otherwise the next step follows without waiting
		a.sync()
	}
}

func (a *actor) endpoint() xmpptest.Endpoint {
	if a.random.IntN(4) == 0 {
		return a.at.Over(xmpptest.WebSocket)
	}
	return a.at
}

func (a *actor) login() {
	a.note("", "logs in")
	old := a.client
	a.session = session{client: a.endpoint().Login(a.jid), view: map[string]string{}, roster: map[string]string{}}
	if old != nil {
		old.Drop()
	}
	a.client.Observe = a.observe
	if a.random.IntN(2) == 0 {
		a.resumeID = a.client.EnableResumption()
	}
	a.client.Roster()
	if a.random.IntN(8) > 0 {
		a.update()
	}
}

func (a *actor) drop() {
	if a.resumeID == "" {
		a.note("", "drops")
		a.client.Drop()
		a.session = session{}
		return
	}
	a.sync() // so that there is nothing to send again
	a.note("", "detaches")
	a.client.Drop()
	a.detached = true
}

func (a *actor) resume() {
	a.note("", "resumes")
	var answer xmpptest.Element
	if a.client, answer = a.endpoint().Resume(a.client, a.resumeID); answer.Name != "resumed" {
		a.t.Fatalf("%s could not resume: %v\n%s", a.jid, answer, a.story(""))
	}
	a.detached = false
}

func (a *actor) update() {
	a.updates++
	a.status = fmt.Sprint(a.jid, " ", a.updates)
	a.send("", "<presence><status>"+a.status+"</status></presence>")
}

// forget follows the end of a presence session. The client hears no more, so what it knew will go stale.
func (a *actor) forget() {
	a.sync()
	a.status = ""
	clear(a.view)
}

func (a *actor) settle() {
	if a.detached {
		a.resume()
	}
	if a.client != nil {
		a.send("", "<active xmlns='urn:xmpp:csi:0'/>")
		a.sync()
	}
}

func (a *actor) sync() {
	a.client.Drain()
	if a.resumeID != "" && a.random.IntN(2) == 0 {
		a.client.Ack()
	}
}

func (a *actor) send(about, xml string) {
	a.note(about, "sends "+xml)
	a.client.Send(xml)
}

func (a *actor) set(about, payload string) { a.send(about, "<iq type='set' id='m'>"+payload+"</iq>") }

// observe keeps the view and the roster as a client does.
func (a *actor) observe(e xmpptest.Element) {
	from, kind, query := e.Attr["from"], e.Attr["type"], e.Child("query")
	switch {
	case e.Name == "presence":
		bare, _, _ := strings.Cut(from, "/")
		a.note(bare, "gets "+e.String())
		switch kind {
		case "":
			a.view[from] = e.Child("status").Text
		case "unavailable":
			delete(a.view, from)
		}
	case query.NS == "jabber:iq:roster" && kind != "error":
		a.note("roster", "gets "+e.String())
		if kind == "result" {
			clear(a.roster)
		}
		for _, item := range query.Children {
			a.roster[item.Attr["jid"]] = state(item)
			if item.Attr["subscription"] == "remove" {
				delete(a.roster, item.Attr["jid"])
			}
		}
	}
}

func (a *actor) note(about, what string) {
	a.history = append(a.history, event{time.Now(), about, what})
}

// story is the end of the actor's history, as far as it concerns about.
func (a *actor) story(about string) string {
	var lines []string
	for _, e := range a.history {
		if e.about == "" || e.about == about {
			lines = append(lines, fmt.Sprintf("  %s %s %s\n", e.at.Format("05.000000"), a.jid, e.what))
		}
	}
	return strings.Join(lines[max(0, len(lines)-20):], "")
}
