package model

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"xmppd/internal/xmpptest"
)

// actor is one resource of one account, through all its logins.
type actor struct {
	journal
	t         testing.TB
	at        xmpptest.Endpoint
	bare, jid string
	random    *rand.Rand
	updates   int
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
	other, blockable := a.choose()
	switch n := a.random.IntN(100); {
	case n < 25:
		a.update()
	case n < 55:
		a.send(other, "<presence to='"+other+"' type='"+pick(a.random, subscriptions)+"'/>")
	case n < 57:
		a.set(other, "<query xmlns='jabber:iq:roster'><item jid='"+other+"' subscription='remove'/></query>")
	case n < 60:
		a.set(blockable, "<block xmlns='urn:xmpp:blocking'><item jid='"+blockable+"'/></block>")
	case n < 66:
		a.set(blockable, "<unblock xmlns='urn:xmpp:blocking'><item jid='"+blockable+"'/></unblock>")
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

// choose picks a contact, and an item of a block list that covers it or one of its resources (XEP-0191 §6).
func (a *actor) choose() (other, blockable string) {
	if a.random.IntN(5) < 2 {
		other = pick(a.random, addresses)
		return other, pick(a.random, []string{other, other, other + "/" + resources[0], gatewayDomain})
	}
	for other = a.bare; other == a.bare; {
		other = xmpptest.JID(pick(a.random, users))
	}
	return other, other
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
		a.note(from, "gets "+e.String())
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
