package push

import (
	"strings"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const maxBody = 1024 // bytes. Apple and Google take 4 KiB for a whole notification

// summarise makes the tally of one message, if a person would want to be woken for it.
func (p *Service) summarise(owner string, message xmlstream.Element) (t tally, worth bool) {
	// Only the server sends from the owner's bare JID (XEP-0280 §11).
	if copied := message.Child("urn:xmpp:carbons:2", "received"); copied.Exists() && message.AttrString("from") == owner {
		message = copied.Child("urn:xmpp:forward:0", "forwarded").Child(stanza.NSClient, "message")
	}
	body, sealed := message.Child(stanza.NSClient, "body").Text(), encrypted(message)
	if message.AttrString("type") == "error" || strings.TrimSpace(body) == "" && !sealed && !invites(message) {
		return t, false
	}
	if t.count = 1; p.WithSender {
		t.sender = message.AttrString("from")
	}
	if p.WithBody && !sealed { // whose body only says that it cannot be read
		t.body = strings.Clone(strings.ToValidUTF8(body[:min(len(body), maxBody)], ""))
	}
	return t, true
}

func encrypted(message xmlstream.Element) bool {
	for _, omemo := range [...]string{"eu.siacs.conversations.axolotl", "urn:xmpp:omemo:2"} {
		if el := message.Child(omemo, "encrypted"); el.Exists() {
			return el.Child(omemo, "payload").Exists() // without one it only carries keys (XEP-0384)
		}
	}
	return message.Child("urn:xmpp:openpgp:0", "openpgp").Exists() || // XEP-0373
		message.Child("jabber:x:encrypted", "x").Exists() || // XEP-0027
		message.Child("urn:xmpp:eme:0", "encryption").Exists() // XEP-0380
}

// invites reports whether a message asks into a call or a room, or stops a call from ringing.
func invites(message xmlstream.Element) bool {
	const jingle, calls, room = "urn:xmpp:jingle-message:0", "urn:xmpp:call-invites:0", "http://jabber.org/protocol/muc#user"
	return message.Child(jingle, "propose").Exists() || message.Child(jingle, "retract").Exists() || // XEP-0353
		message.Child(calls, "invite").Exists() || message.Child(calls, "retract").Exists() || // XEP-0482
		message.Child("jabber:x:conference", "x").Exists() || // XEP-0249
		message.Child(room, "x").Child(room, "invite").Exists() // XEP-0045 §7.8.2
}
