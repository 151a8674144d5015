package account

import (
	"strings"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const nsForm = "jabber:x:data"

// policy is the part of a node's configuration that says who gets its last item at login (XEP-0060 §16.4.4).
type policy struct {
	readers                                       readers
	notAtLogin, withoutNotifying, withoutPayloads bool
	unclear                                       bool // one of those three has a value that only PEP itself can judge
}

type readers uint8

const (
	allContacts readers = iota
	someContacts
	ownerOnly
)

func (p policy) silent() bool { return !p.unclear && (p.notAtLogin || p.withoutNotifying) }

// keepable reports whether all contacts get the same notification, with the payload.
func (p policy) keepable() bool { return p.readers == allContacts && !p.withoutPayloads && !p.unclear }

// readPolicy leaves the decision to PEP itself whenever a value is not plain.
func readPolicy(tree *xmlstream.Tree, config []byte) (p policy) {
	unreadable := policy{readers: someContacts, unclear: true}
	form, err := tree.Parse(config, stanza.NSClient, xmlstream.Limits{})
	if err != nil {
		return unreadable
	}
	for field := range form.Children() {
		if !field.Is(nsForm, "field") {
			continue
		}
		value := field.Child(nsForm, "value")
		text, plain := strings.TrimSpace(value.Text()), true
		if value.Next().Exists() {
			text = ""
		}
		switch field.AttrString("var") {
		case "pubsub#access_model":
			if p.readers, plain = accessModels[text]; !plain {
				return unreadable
			}
		case "pubsub#send_last_published_item":
			p.notAtLogin, plain = notAtLogin[text]
		case "pubsub#deliver_notifications":
			p.withoutNotifying, plain = switchedOff[text]
		case "pubsub#deliver_payloads":
			p.withoutPayloads, plain = switchedOff[text]
		}
		p.unclear = p.unclear || !plain
	}
	return p
}

var (
	accessModels = map[string]readers{"open": allContacts, "presence": allContacts, "roster": someContacts, "whitelist": ownerOnly}
	notAtLogin   = map[string]bool{"never": true, "on_sub": true, "on_sub_and_presence": false}
	switchedOff  = map[string]bool{"0": true, "false": true, "1": false, "true": false}
)
