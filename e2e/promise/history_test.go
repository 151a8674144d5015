package promise

import (
	"cmp"
	"fmt"

	"xmppd/internal/xmpptest"
)

// history is what a device has of its account's messages.
type history struct {
	has    map[string]*message // by stanza id
	live   map[sending]bool    // what the server knows to have given it, or will when it resumes
	lastID string
	behind bool   // it has yet to catch up
	query  string // the id of the one that is open
}

func (d *device) askForPage() {
	after := ""
	if d.lastID != "" {
		after = "<after>" + d.lastID + "</after>"
	}
	d.note(d, "asks for what follows %q", d.lastID)
	d.query = fmt.Sprint("page", len(d.events))
	d.send(outgoing{xml: fmt.Sprintf("<iq type='set' id='%s'><query xmlns='urn:xmpp:mam:2'>"+
		"<set xmlns='http://jabber.org/protocol/rsm'><max>%d</max>%s</set></query></iq>", d.query, cmp.Or(d.pageSize, 20), after)})
}

func (d *device) take(e xmpptest.Element) {
	switch result := e.Child("result"); {
	case e.Name == "iq" && e.Attr["id"] == d.query:
		d.endPage(e)
	case e.Name != "message":
	case e.Attr["type"] == "error":
		d.refused(e)
	case result.Exists():
		d.lastID = result.Attr["id"]
		d.keep(result.Child("forwarded", "message"), d.lastID, "from the archive")
	case e.Child("received").Exists():
		d.takeLive(e.Child("received", "forwarded", "message"), "as a carbon")
	case e.Child("sent").Exists():
		d.takeLive(e.Child("sent", "forwarded", "message"), "as a carbon of what was sent")
	case e.Child("delay").Exists():
		d.takeLive(e, "delayed")
	default:
		d.takeLive(e, "live")
	}
}

func (d *device) endPage(answer xmpptest.Element) {
	switch d.query = ""; {
	case answer.Child("fin").Attr["complete"] == "true":
		d.count(d, "has caught up")
		d.behind = false
	case answer.Attr["type"] == "result":
		d.carryOn()
	case answer.Child("error").Attr["type"] == "wait":
		d.count(d, "must ask again")
	default:
		d.fail(complaint{device: d, text: fmt.Sprintf("%v cannot catch up after %q: %v", d, d.lastID, answer)})
	}
}

func (d *device) takeLive(e xmpptest.Element, how string) {
	id := ""
	if stamp := e.Child("stanza-id"); stamp.Attr["by"] == d.bare() {
		id = stamp.Attr["id"]
	}
	// Without carbons it does not see all of the account's messages, so a live one says nothing of those before it.
	if id != "" && d.carbons && !d.behind {
		d.lastID = id
	}
	s := d.keep(e, id, how)
	if s.message == nil {
		return
	}
	if s.to == d.bare() {
		delete(d.owed, s.message)
		s.arrived = true
	}
	switch {
	case !d.live[s] || !d.calmSince(s.kills):
	case s.sendings > 1: // it may have crossed the news that it was safe. Its id has been checked
		d.totals["gets twice what was sent again"]++
	default:
		d.fail(complaint{s.message, d, fmt.Sprintf("%v gets %s twice, though no node was killed", d, s.name)})
	}
	if !d.leaving || !d.managed { // or it is too late to acknowledge it
		d.live[s] = true
	}
}

func (d *device) keep(e xmpptest.Element, id, how string) sending {
	s := d.identify(d, e, id, how)
	d.has[id] = s.message
	return s
}
