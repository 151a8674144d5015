// Package carbons copies a user's conversations to their other resources (XEP-0280).
package carbons

import (
	"slices"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const ns = "urn:xmpp:carbons:2"

// Register adds the extension. setFlag is Router.SetFlag.
func Register(h *router.Handlers, events *router.Events, setFlag func(*session.Session, session.Flag, bool)) {
	for name, on := range map[string]bool{"enable": true, "disable": false} {
		h.Handle(router.Handler{Type: "set", NS: ns, Name: name, Scope: router.Own | router.Home, Now: func(in *router.Inbound) (*router.Task, error) {
			setFlag(in.Session, session.Carbons, on)
			return nil, nil
		}})
	}
	h.AddBindFeature(router.BindFeature{NS: ns, Enable: func(s *session.Session, request xmlstream.Element) {
		setFlag(s, session.Carbons, string(request.Name()) == "enable")
	}})
	events.OnMessage(forward)
	h.Advertise(router.Server, ns)
}

// forward copies a message to those of an account's resources that want it and do not have it (§7, §8).
func forward(p router.Passage) {
	in, u, direction := p.Inbound, p.User, "received"
	if p.Outgoing {
		direction = "sent"
	}
	var wrapped, xml []byte
	for s := range u.Sessions {
		if !s.Has(session.Carbons) || s.JID() == in.From || slices.Contains(p.Reached, s) {
			continue
		}
		if wrapped == nil {
			if !eligible(in) || !p.Outgoing && fromOccupant(in) {
				return
			}
			wrapped = []byte("<" + direction + " xmlns='" + ns + "'><forwarded xmlns='urn:xmpp:forward:0'>")
			wrapped = session.NewStanza(session.Message, in.Append(nil, p.StanzaID)).AppendTo(wrapped, "", true)
			wrapped = append(wrapped, "</forwarded></"+direction+">"...)
		}
		// Only the server can send from the bare JID, which is how a client tells a copy from a forgery (§11).
		head := stanza.Head{Name: "message", From: u.JID(), To: s.JID()}
		if in.Type == "chat" || in.Type == "headline" || in.Type == "normal" { // any other means normal (RFC 6121 §5.2.2)
			head.Type = in.Type
		}
		xml = head.Append(xml[:0], wrapped)
		st := session.NewStanza(session.Notification, xml)
		// A device that confirms the copy has the message, and is not sent the original later.
		st.Sent, st.Ticket = in.Sent, p.Ticket
		_ = s.Offer(st) // a copy is never bounced (§10.3)
	}
}

// fromOccupant reports a private message in a room, which the room sends to each resource that has joined (§6.1).
func fromOccupant(in *router.Inbound) bool {
	const room = "http://jabber.org/protocol/muc#user"
	mark := in.Element.Child(room, "x")
	return mark.Exists() && !in.From.IsBare() && !mark.Child(room, "invite").Exists()
}

func eligible(in *router.Inbound) bool { // §6.1
	if in.Type == "groupchat" || in.Type == "error" {
		return false
	}
	conversation := in.Type == "chat"
	for child := range in.Element.Children() {
		switch string(child.NS()) {
		case ns: // <private/>, or a forged copy, which must not gain our wrapper
			return false
		case "urn:xmpp:hints":
			if string(child.Name()) == "no-copy" {
				return false
			}
		case stanza.NSClient:
			conversation = conversation || string(child.Name()) == "body" && in.Type != "headline"
		case "urn:xmpp:receipts", "http://jabber.org/protocol/chatstates", "urn:xmpp:chat-markers:0",
			"jabber:x:conference", "urn:xmpp:jingle-message:0":
			conversation = true
		}
	}
	return conversation || in.WorthArchiving() // or the device would have a gap before the next id that it sees
}
