package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

// subscriptions are RFC 6121's names for the To and From bits.
var subscriptions = [...]string{0: "none", account.To: "to", account.From: "from", account.Both: "both"}

func (u *userReader) keys(at place, el *element) error {
	u.unknownAttributes(at, el, "mechanism")
	text := func(name string) string { return el.child(nsSCRAM, name).content() }
	u.badPassword = cmp.Or(u.badPassword, u.setKeys(text("stored-key"), text("server-key"), text("salt"), text("iter-count")))
	return nil
}

func (u *userReader) rosterItem(at place, item *element) error {
	if !item.is(nsRoster, "item") {
		u.unknown(at, item)
		return nil
	}
	u.unknownAttributes(at, item, "jid", "name", "subscription", "ask", "approved")
	subscription := cmp.Or(trim(item.attr("subscription")), "none")
	state := slices.Index(subscriptions[:], subscription)
	if state < 0 {
		return fmt.Errorf("contact %q has the subscription %q, not none, to, from or both", item.attr("jid"), subscription)
	}
	c := account.Contact{JID: item.attr("jid"), Name: item.attr("name"), State: account.Listed | account.State(state)}
	if trim(item.attr("ask")) == "subscribe" {
		c.State |= account.PendingOut
	}
	if isTrue(item.attr("approved")) {
		c.State |= account.Approved
	}
	for group := range item.elements() {
		if group.is(nsRoster, "group") {
			c.Groups = append(c.Groups, group.content())
		} else {
			u.unknown(at, group)
		}
	}
	return u.addContact(c)
}

func isTrue(s string) bool { return trim(s) == "true" || trim(s) == "1" }

// maxLooseChildren is how many children of a request may each declare their namespace. More are stored in a
// <presence/> of their own, as are those that share a prefix.
const maxLooseChildren = 8

func (u *userReader) request(at place, presence *element) error {
	presence.toClientNamespace()
	u.mendDelays(at, presence)
	c := account.Contact{JID: presence.attr("from"), State: account.PendingIn}
	together := newElement(stanza.NSClient, "presence")
	together.children = slices.Collect(presence.elements())
	parts, context := together.children, ""
	if together.share(); len(together.shares) > 0 || len(parts) > maxLooseChildren || len(parts) > 0 && parts[0].is(stanza.NSClient, "presence") {
		parts, context = []*element{together}, stanza.NSClient
	}
	for _, part := range parts {
		xml, err := part.stored(context)
		if err != nil {
			return err
		}
		c.Request = append(c.Request, xml...)
	}
	return u.addContact(c)
}

// privacy keeps the rules that make up the block list (XEP-0191 §5).
func (u *userReader) privacy(at place, query *element) error {
	defaultList := query.child(nsPrivacy, "default")
	for list := range query.elements() {
		for rule := range list.elements() {
			at.line = rule.line
			everything := len(slices.Collect(rule.elements())) == 0
			u.addPrivacyRule(at, list.attr("name"), rule.attr("value"), defaultList != nil && defaultList.attr("name") == list.attr("name") &&
				rule.attr("type") == "jid" && rule.attr("action") == "deny" && everything)
		}
	}
	return nil
}

func (e *entry) addPrivacyRule(at place, list, value string, blocks bool) {
	if blocks {
		e.reject(at, kindBlocked, e.addBlocked(value))
		return
	}
	e.omit(at, kindPrivacy, 1, fmt.Sprintf("the rule about %q in privacy list %q is not a plain block in the default list", cmp.Or(value, "everyone"), list))
}

func (u *userReader) node(at place, el *element) error {
	node := el.attr("node")
	switch el.Name.Local {
	case "configure":
		if x := el.child(form.NS, "x"); x != nil {
			return u.addNode(at, node, x)
		}
		return u.addNodeWith(at, node, nil)
	case "affiliations":
		for a := range el.elements() {
			u.addAffiliation(at, node, a.attr("jid"), a.attr("affiliation"))
		}
	case "subscriptions":
		for s := range el.elements() {
			// Prosody calls the attribute "subscribed".
			if state := cmp.Or(s.attr("subscription"), s.attr("subscribed")); state == "subscribed" {
				u.reject(at, kindSubscriptions, u.addSubscription(node, s.attr("jid")))
			} else {
				u.omit(at, kindSubscriptions, 1, fmt.Sprintf("the subscription of %s to PEP node %q is only %q", s.attr("jid"), node, state))
			}
		}
	default:
		u.unknown(at, el)
	}
	return nil
}

func (e *entry) addPayloads(node, id string, payloads []*element, updated time.Time) error {
	if len(payloads) > 1 { // XEP-0060 §7.1.3.5
		return fmt.Errorf("item %q of PEP node %q has more than one payload", id, node)
	}
	return e.addItem(node, id, cmp.Or(payloads...), updated)
}

// readExtras reads what export adds to XEP-0227. It comes last, since it dates the rest.
func (u *userReader) readExtras() {
	u.dump.Suspended = u.dump.Suspended || isTrue(u.extras.attr("suspended"))
	for el := range u.extras.elements() {
		at := place{u.source, el.line}
		when, err := time.Parse(time.RFC3339, el.attr("stamp"))
		if err != nil {
			u.reject(at, kindDates, fmt.Errorf("%q is not a time such as 2024-01-31T09:30:00Z", el.attr("stamp")))
			continue
		}
		switch el.Name.Local {
		case "last":
			u.reject(at, kindActivity, u.setActivity(when, el.content()))
		case "message": // older releases dated offline messages here too
		case "document":
			kind, _ := strconv.ParseUint(el.attr("kind"), 10, 8) // a bad one matches no document
			if i, ok := u.documents[documentKey{account.Kind(kind), el.attr("node"), el.attr("id")}]; ok {
				u.dump.Documents[i].Updated = when
			}
		default:
			u.unknown(at, el)
		}
	}
}

func (e *entry) setActivity(at time.Time, status string) error {
	if !stanza.ValidText(status) {
		return errors.New("its last status has a character that XML cannot carry")
	}
	e.dump.Activity = account.Activity{JID: e.dump.JID, At: at, Status: status}
	return e.grow(len(status))
}
