package router

import (
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const nsHints = "urn:xmpp:hints" // XEP-0334

// worthKeeping leaves out bare chat states (XEP-0160 §3) and what asks not to be stored.
func worthKeeping(message xmlstream.Element) bool {
	var chatState, other bool
	for child := range message.Children() {
		switch ns := child.NS(); { // not copied, since thousands of children may share a long one
		case child.Is(nsHints, "no-store"):
			return false
		case string(ns) == "http://jabber.org/protocol/chatstates":
			chatState = true
		case child.Is(stanza.NSClient, "thread"), string(ns) == nsStanzaID, string(ns) == nsHints && string(child.Name()) != "store":
		default:
			other = true
		}
	}
	return other || !chatState
}

// WorthArchiving reports whether a message is part of a conversation (XEP-0313 §6.1.1). A room keeps its own.
func (in *Inbound) WorthArchiving() bool {
	if in.Type == "groupchat" || in.Type == "error" {
		return false
	}
	var asked, content bool
	for child := range in.Element.Children() {
		switch name := child.Name(); string(child.NS()) {
		case nsHints:
			if string(name) == "no-store" || string(name) == "no-permanent-store" {
				return false
			}
			asked = asked || string(name) == "store"
		case stanza.NSClient:
			content = content || string(name) == "body" || string(name) == "subject"
		case "urn:xmpp:receipts":
			content = content || string(name) == "received"
		case "urn:xmpp:chat-markers:0":
			content = content || string(name) != "markable"
		case "eu.siacs.conversations.axolotl", "urn:xmpp:omemo:1", "urn:xmpp:omemo:2", "urn:xmpp:openpgp:0", "jabber:x:encrypted",
			"urn:xmpp:eme:0", "urn:xmpp:reactions:0", "urn:xmpp:message-retract:0", "urn:xmpp:message-retract:1", "urn:xmpp:fasten:0",
			"urn:xmpp:jingle-message:0", "urn:xmpp:call-invites:0", "jabber:x:conference", "jabber:x:oob":
			content = true
		case "http://jabber.org/protocol/muc#user":
			content = content || child.Child("http://jabber.org/protocol/muc#user", "invite").Exists()
		}
	}
	return asked || content && in.Type != "headline"
}
