package transfer

import (
	"fmt"
	"slices"
	"time"
)

// userReader fills an account from the children of its <user/> (XEP-0227 §4).
type userReader struct {
	*entry
	now         time.Time
	badPassword error
	extras      *element
}

func (u *userReader) start(user *element, o *Options) {
	if password := user.attr("password"); password != "" {
		u.badPassword = u.setPasswordAttribute(password, o)
	}
	u.readStanding(user)
	u.unknownAttributes(u.place, user, "name", "password", nsProsody+" disabled", nsTigase+" status")
}

func (u *userReader) end() *entry {
	if u.lost != nil {
		return u.lost
	}
	u.settlePassword(u.badPassword)
	if u.extras != nil {
		u.readExtras()
	} else { // an export of our own comes back as it was
		u.reject(u.place, kindVCards, u.deriveVCard())
	}
	return u.finish(u.now)
}

func (e *entry) unknown(at place, el *element) {
	e.omit(at, kindUnknown, 1, fmt.Sprintf("<%s xmlns=%q> is not understood", el.Name.Local, el.Name.Space))
}

// unknownAttributes reports those that are not known, by "name" or "namespace name". A value may be a secret.
func (e *entry) unknownAttributes(at place, el *element, known ...string) {
	for _, a := range el.Attr {
		ns := a.Name.Space
		if isDeclaration(a.Name) || ns == nsXML || ns == nsSchema || slices.Contains(known, trim(ns+" "+a.Name.Local)) {
			continue
		}
		if ns != "" {
			ns = fmt.Sprintf(" (%.100s)", ns)
		}
		text := fmt.Sprintf("the attribute %.100q%s of <%s> is not understood", a.Name.Local, ns, el.Name.Local)
		e.tell(problem{place: at, text: text, kind: kindAttributes, count: 1, topic: text})
	}
}

// read reads a child of <user/>. A list is read record by record, since it may be very long.
func (u *userReader) read(f *xmlFile, start *element) error {
	// whole reads a record into a tree, and hands it to take.
	whole := func(kind string, take func(place, *element) error) func(*element) error {
		return func(el *element) error {
			fault, err := f.decoder.fill(el)
			if fault == nil && err == nil {
				fault = take(f.at(el), el)
			}
			u.reject(f.at(el), kind, fault)
			return err
		}
	}
	unknown := func(el *element) error {
		u.unknown(f.at(el), el)
		return f.decoder.skip(1)
	}
	switch each := f.decoder.each; {
	case start.is(nsSCRAM, "scram-credentials"):
		return whole(kindPasswords, u.keys)(start)
	case start.is(nsRoster, "query"):
		u.unknownAttributes(f.at(start), start, "ver", "version")
		return each(whole(kindContacts, u.rosterItem))
	case start.Name.Local == "presence" && start.attr("type") == "subscribe" && start.isStanza():
		return whole(kindRequests, u.request)(start)
	case start.is(nsVCard, "vCard"):
		return whole(kindVCards, func(_ place, card *element) error { return u.addVCard(card, time.Time{}) })(start)
	case start.is(nsPrivate, "query"):
		return each(whole(kindPrivate, func(_ place, el *element) error { return u.addPrivate(el, time.Time{}) }))
	case start.is(nsPrivacy, "query"):
		return whole(kindPrivacy, u.privacy)(start)
	case start.is(nsBlocking, "blocklist"):
		return each(whole(kindBlocked, func(_ place, item *element) error { return u.addBlocked(item.attr("jid")) }))
	case start.isPIE("offline-messages"):
		return each(whole(kindMessages, func(at place, message *element) error { return u.addMessage(at, message, u.now) }))
	case start.is(nsPubSubOwner, "pubsub"):
		return each(whole(kindNodes, u.node))
	case start.is(nsPubSub, "pubsub"):
		return each(func(items *element) error {
			if !items.is(nsPubSub, "items") {
				return unknown(items)
			}
			return each(whole(kindItems, func(_ place, item *element) error {
				return u.addPayloads(items.attr("node"), item.attr("id"), slices.Collect(item.elements()), time.Time{})
			}))
		})
	case start.is(nsExtras, "extras"):
		return whole(kindDates, func(_ place, el *element) error { u.extras = el; return nil })(start)
	case start.is(nsArchive, "archive"):
		return each(whole(kindArchive, func(at place, result *element) error { return u.result(f.importer, at, result) }))
	case start.is(nsMAM, "prefs"):
		return whole(kindPrefs, func(_ place, prefs *element) error { return u.addPrefs(prefs, time.Time{}) })(start)
	case start.is(nsExtras, "push-service"):
		return whole(kindPush, u.addPushService)(start)
	}
	return unknown(start)
}
