package account

import (
	"strings"

	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
	"xmppd/internal/xmlstream"
)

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
	x, err := tree.Parse(config, stanza.NSClient, xmlstream.Limits{})
	if err != nil {
		return unreadable
	}
	for field := range form.Entries(x) {
		plain := true
		switch field.Var() {
		case "pubsub#access_model":
			if p.readers, plain = accessModels[only(field)]; !plain {
				return unreadable
			}
		case "pubsub#send_last_published_item":
			p.notAtLogin, plain = notAtLogin[only(field)]
		case "pubsub#deliver_notifications":
			p.withoutNotifying, plain = switchedOff(field)
		case "pubsub#deliver_payloads":
			p.withoutPayloads, plain = switchedOff(field)
		}
		p.unclear = p.unclear || !plain
	}
	return p
}

var (
	accessModels = map[string]readers{"open": allContacts, "presence": allContacts, "roster": someContacts, "whitelist": ownerOnly}
	notAtLogin   = map[string]bool{"never": true, "on_sub": true, "on_sub_and_presence": false}
)

// only returns a field's value, or "" if it has none or several.
func only(field form.Entry) string {
	if values := field.Values(); len(values) == 1 {
		return strings.TrimSpace(values[0])
	}
	return ""
}

func switchedOff(field form.Entry) (off, plain bool) {
	on, plain := form.Bool(only(field))
	return plain && !on, plain
}
