package session

import (
	"strings"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// Kind says how a queued stanza may be treated. Other nodes read the values, so they never change meaning.
type Kind uint8

// The kinds of Stanza. The first three are state: a newer one from the same sender makes them worthless.
const (
	Available    Kind = 1 // broadcast presence; XML is what follows the addresses
	Unavailable  Kind = 2 // likewise
	Directed     Kind = 3 // directed presence
	Subscription Kind = 4
	Message      Kind = 5 // goes elsewhere if the session ends before it is delivered
	Notification Kind = 6 // a message that means something to this resource only, or a presence that is an event
	Request      Kind = 7 // an IQ whose sender gets an error if the session ends before it is delivered
	Reply        Kind = 8 // any other IQ, or an error
	Nonza        Kind = 9 // not a stanza: never counted, never replayed
	enabled      Kind = 10
)

// Stanza is output, encoded once and shared by all its recipients. It is never changed once it is queued.
type Stanza struct {
	From     string // of presence: the sender's full JID
	XML      string
	Ticket   *account.Ticket // of a message that waits in the log until a client confirms it, or of its carbon
	Sent     uint32          // of a message: Unix seconds, for the <delay/> of a late delivery
	Place    uint32          // Deprecated: the server neither sets nor reads it.
	holders  atomic.Int32
	queues   atomic.Int32 // that pin it; the first one pays
	Kind     Kind
	Priority int8 // of available presence
	Receipt  bool // of a message: it answers another, and is not answered itself
	offered  bool // of a reply: it comes from another client
}

// NewStanza wraps whole XML.
func NewStanza(kind Kind, xml []byte) *Stanza { return &Stanza{Kind: kind, XML: string(xml)} }

// AppendTo encodes the stanza for a recipient's bare JID. A standalone one declares its namespace (RFC 7395 §3.3.3).
func (st *Stanza) AppendTo(dst []byte, to string, standalone bool) []byte {
	const declaration = " xmlns='" + stanza.NSClient + "'"
	switch {
	case st.Kind == Available || st.Kind == Unavailable:
		dst = stanza.AppendAttr(stanza.AppendAttr(append(dst, "<presence"...), "from", st.From), "to", to)
		if standalone {
			dst = append(dst, declaration...)
		}
		return append(dst, st.XML...)
	case standalone && st.isStanza():
		name := strings.IndexAny(st.XML, " \t\r\n/>")
		return append(append(append(dst, st.XML[:name]...), declaration...), st.XML[name:]...)
	}
	return append(dst, st.XML...)
}

func (st *Stanza) isState() bool  { return st.Kind <= Directed }
func (st *Stanza) isStanza() bool { return st.Kind < Nonza }

// wakes reports whether an inactive client (XEP-0352) is sent its waiting presence along with st.
func (st *Stanza) wakes() bool {
	return st.Kind == Subscription || st.Kind == Message || st.Kind == Notification
}

const stanzaOverhead = 64

// size is the memory that st pins.
func (st *Stanza) size() int {
	if st.forgone() {
		return 8 // its place in a queue
	}
	return stanzaOverhead + len(st.From) + len(st.XML)
}

// pinned is the memory that st pins while it waits to be sent. A contact's current presence is in memory anyway.
func (st *Stanza) pinned() int {
	if st.Kind == Available {
		return 0
	}
	return st.size()
}

// answerCost is the cost of st if it is the server's own answer, which waits only because its client asked.
func (st *Stanza) answerCost() int {
	if st.offered || st.Kind != Reply && st.Kind != Nonza || st.forgone() {
		return 0
	}
	return st.cost()
}

const maxCost = 512 << 10

// cost is what st counts against the output limit while it waits. A contact's current presence is in memory anyway,
// so a large roster cannot overflow a login. Nor can one huge reply, which is the roster itself.
func (st *Stanza) cost() int {
	if st.Kind == Available {
		return stanzaOverhead
	}
	return min(st.size(), maxCost)
}
