package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// maxIDBytes is the longest id of another server that the store keeps.
const maxIDBytes = 255

func entrySize(m account.Entry) int { return recordCost + len(m.XML) + len(m.With) + len(m.Alias) }

// readMessage mends a message for the log. It takes out the id that the owner's archive gave it, since the server
// adds that itself, and returns it as the Alias.
func (e *entry) readMessage(what string, message *element) (m account.Entry, err error) {
	if message.Name.Local != "message" || !message.isStanza() {
		return m, fmt.Errorf("an %s is <%s xmlns=%q>", what, message.Name.Local, message.Name.Space)
	}
	message.toClientNamespace()
	var ends [2]stanza.JID
	for i, name := range []string{"from", "to"} {
		if address := message.attr(name); address != "" {
			if ends[i], err = parseAddress(address); err != nil {
				return m, fmt.Errorf("%s: %w", what, err)
			}
			message.setAttr(name, ends[i].String())
		}
	}
	if from, to := ends[0], ends[1]; from.IsZero() || from.Bare().String() == e.dump.JID {
		m.With = cmp.Or(to.String(), e.dump.JID)
		m.Stranger = stanza.Trusted(m.With).Bare().String() != e.dump.JID && message.child(stanza.NSClient, "body") == nil // as the router has it
	} else {
		m.With = from.String()
		m.Stranger = m.With != stanza.Trusted(e.dump.JID).Domain() // until joinLog has the roster
	}
	message.children = slices.DeleteFunc(message.children, func(id *element) bool {
		if !id.is(nsStanzaID, "stanza-id") && !id.is(nsOldMAM, "archived") {
			return false
		}
		by, _ := parseAddress(id.attr("by"))
		own := by.String() == e.dump.JID
		if own {
			m.Alias = id.attr("id")
		}
		return own
	})
	return m, nil
}

// addMessage stores an offline message. If it has no <delay/> it gets one (XEP-0160 §3), dated stored.
func (e *entry) addMessage(at place, message *element, stored time.Time) error {
	m, err := e.readMessage("offline message", message)
	if err != nil {
		return err
	}
	delayed := e.mendDelays(at, message)
	if delayed.IsZero() {
		message.add(serverDelay(e.dump.JID, stored))
	}
	xml, err := message.stored(stanza.NSClient)
	if err != nil {
		return err
	}
	if err := e.grow(len(xml)); err != nil {
		return err
	}
	m.XML, m.Waiting, m.Dated = string(xml), true, true
	if stored = cmp.Or(delayed, stored); stored.Before(time.Now()) { // otherwise keepOrder puts it after the one before
		m.Place = account.KeyAt(stored)
	}
	e.dump.Waiting = append(e.dump.Waiting, m)
	return nil
}

func serverDelay(owner string, t time.Time) *element {
	return newElement(nsDelay, "delay", "from", stanza.Trusted(owner).Domain(), "stamp", stamp(t))
}

// archived is a message as another server's archive has it.
type archived struct {
	id, date string // as the source spells them
	when     time.Time
	message  *element
}

// result reads an archived message in the form of XEP-0313 §4.2.
func (u *userReader) result(im *importer, at place, result *element) error {
	var forwarded *element
	if result.Name.Local == "result" {
		forwarded = result.child(nsForward, "forwarded")
	}
	if forwarded == nil {
		return fmt.Errorf("<%s> in the archive is not a <result/> with a <forwarded/>", result.Name.Local)
	}
	a := archived{id: result.attr("id")}
	for el := range forwarded.elements() {
		if el.Name.Local == "delay" {
			a.date, a.when = el.attr("stamp"), parseStamp(el.attr("stamp"))
		} else {
			a.message = cmp.Or(a.message, el)
		}
	}
	if a.message == nil {
		return errors.New("a <result/> in the archive has no message")
	}
	if a.message.Name.Space == nsForward { // it lacks its xmlns
		a.message.toClientNamespace()
	}
	return u.addArchived(im.archive(u.entry), at, a)
}

// addArchived stores the next message of an archive. One whose id or date is of no use is kept without it.
func (e *entry) addArchived(h *history, at place, a archived) error {
	m, err := e.readMessage("archived message", a.message)
	if err != nil {
		return err
	}
	e.mendDelays(at, a.message)
	xml, err := a.message.stored(stanza.NSClient)
	if err != nil {
		return err
	}
	m.XML, m.Archived, m.Alias = string(xml), true, ""
	m.Dated = slices.ContainsFunc(a.message.children, func(el *element) bool {
		return el.is(nsDelay, "delay") && el.attr("from") == stanza.Trusted(e.dump.JID).Domain()
	})

	without := func(kind, format, value string) {
		e.tell(problem{place: at, text: fmt.Sprintf(format, value), kind: kind, count: 1, topic: format})
	}
	switch {
	case a.id == "":
	case len(a.id) > maxIDBytes:
		without(kindArchiveIDs, "the id %.40q of an archived message is longer than 255 bytes, so it gets a new one", a.id)
	case h.find(a.id) != 0:
		without(kindArchiveIDs, "the id %.40q is in the archive twice, so the later message gets a new one", a.id)
	default:
		m.Alias = a.id
	}
	switch {
	case a.when.IsZero():
		without(kindDates, "the date %.40q of an archived message is not a time with a known zone, so it gets that of the next", a.date)
	case a.when.After(time.Now()): // it would stand after messages that are yet to come, and clients would never fetch those
		without(kindDates, "the date %.40q of an archived message is in the future, so it gets that of the next", stamp(a.when))
		a.when = time.Time{}
	}
	h.append(m, a.when)
	return nil
}

// joinLog makes one log of the offline messages and the archive. A message that both have is the archive's entry,
// which then waits. The other offline messages only wait.
func (e *entry) joinLog() {
	d, h := e.dump, e.history
	contacts, indexes := d.Contacts, e.contacts
	stranger := func(m account.Entry) bool {
		i, known := indexes[stanza.Trusted(m.With).Bare().String()]
		return m.Stranger && (!known || !contacts[i].State.Has(account.Listed))
	}
	if h != nil {
		h.date(h.now)
	}
	both := map[account.Key]bool{}
	for i := range d.Waiting {
		m := &d.Waiting[i]
		if h != nil && m.Alias != "" {
			if key := h.find(m.Alias); key != 0 {
				m.Place, m.Archived, both[key] = key, true, true
			}
		}
		m.Alias, m.Stranger = "", stranger(*m)
	}
	keepOrder(d.Waiting)
	d.Waiting = slices.DeleteFunc(d.Waiting, func(m account.Entry) bool { return m.Archived })
	if h == nil {
		return
	}
	h.keys, h.waiting = nil, len(both)
	d.Archive = func(yield func(account.Entry, error) bool) {
		for m, err := range h.all {
			if m.Waiting, m.Stranger = both[m.ID], stranger(m); !yield(m, err) {
				return
			}
		}
	}
}

// keepOrder gives odd keys to those of the offline messages that are not archived, so that all are delivered in the
// order of the list. Each stays as near to its date as the others allow.
func keepOrder(waiting []account.Entry) {
	latest := leastKey
	for i := range waiting {
		if latest = max(latest, waiting[i].Place); !waiting[i].Archived {
			waiting[i].Place = latest + 1
		}
	}
	next := latest + 2
	for i := len(waiting) - 1; i >= 0; i-- {
		if m := &waiting[i]; m.Archived {
			next = min(next, m.Place)
		} else {
			next = min((next-2)|1, m.Place)
			m.ID, m.Place = next, next
		}
	}
}
