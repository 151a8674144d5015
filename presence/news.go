package presence

import (
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const nsOccupant = "http://jabber.org/protocol/muc#user"

// news is a presence of a foreign address. Its recipients share it, so it is never changed.
type news struct {
	from   stanza.JID
	typ    string
	stanza *session.Stanza
	term   uint64
}

// readNews takes in and its encoding. A status code makes a presence an event, such as one's own join, a nick change
// or a kick (XEP-0045), which is queued as a message is: nothing replaces it, and it brings held presence along.
func readNews(in *router.Inbound, xml []byte, term uint64) *news {
	st := &session.Stanza{Kind: in.Kind(), From: in.From.String(), XML: string(xml)}
	for child := range in.Element.Children() {
		if in.Type != "error" && child.Is(nsOccupant, "x") && child.Child(nsOccupant, "status").Attr("code") != nil {
			st.Kind = session.Notification
		}
	}
	return &news{from: in.From, typ: in.Type, stanza: st, term: term}
}

// departure is the unavailable presence that the server sends for an address.
func departure(from stanza.JID) *news {
	return &news{from: from, typ: "unavailable", stanza: session.Gone(from.String())}
}

func (n *news) event() bool { return n.stanza.Kind == session.Notification }

// offer is the only way to s, so that no service can get a user disconnected. Events have the room that messages have,
// and so has the error that answers directed presence. The rest can come from thousands of addresses at once.
func (n *news) offer(s *session.Session) error {
	if n.event() || n.typ == "error" && s.DirectedTo(n.from) {
		return s.Offer(n.stanza)
	}
	return s.OfferSpare(n.stanza)
}
