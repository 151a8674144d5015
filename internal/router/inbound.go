package router

import (
	"fmt"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Inbound is a stanza on its way through the router. From is the sender's true address; To may be zero.
type Inbound struct {
	stanza.Head
	// Element is borrowed until Route returns. A Task reads it from here, and keeps nothing taken from it earlier.
	Element xmlstream.Element
	Lang    string           // the stream's xml:lang
	Session *session.Session // the sender, if it is a client that has one
	Guest   *Guest
	// Account is the recipient of an IQ that the server answers for an account. It exists and does not block the sender.
	Account *account.Snapshot
	// Sent is when the server first took the message, in Unix seconds.
	Sent uint32
	// Owner is Version.Created of the account that a waiting message is for, or 0 if that is not known.
	Owner int64

	router   *Router
	sender   *account.Snapshot // if it is an account here
	promised *promise
	key      account.Key // of a message's entries
	xml      string      // likewise
	digest   uint64      // by which it is known if its client sends it again

	Origin Origin
	// Receipt marks a message that only answers another.
	Receipt bool
	// Counted says that the origin acknowledges the stanza, and for that will call WhenSafe.
	Counted bool

	hops     uint8 // from node to node
	taken    bool  // routing has not refused a message
	stored   bool  // it will come from the log
	answered bool
	located  bool
	flushed  bool
	posted   bool // nobody waits for it, so it has its turn in the backlog
	again    bool // it is redelivered
	repeated bool // it may have been logged before
}

// Parse reads XML that the server wrote or has checked before, so no limit applies. The element borrows xml.
func Parse(xml []byte) (xmlstream.Element, error) {
	return new(xmlstream.Tree).Parse(xml, stanza.NSClient, xmlstream.Limits{})
}

// Reread makes a stanza of the server's own from such XML.
func Reread(xml []byte) (*Inbound, error) {
	el, err := Parse(xml)
	if err != nil {
		return nil, fmt.Errorf("router: the server's own stanza: %w", err)
	}
	in := &Inbound{Origin: FromServer, Head: stanza.Head{From: stanza.Trusted(el.AttrString("from"))}}
	return in, in.Read(el)
}

// Read fills in the head of a parsed stanza, but for From, which its origin vouches for. Its error is for Refuse.
func (in *Inbound) Read(el xmlstream.Element) error {
	in.Element, in.Name = el, "iq"
	switch string(el.Name()) {
	case "message":
		in.Name = "message"
	case "presence":
		in.Name = "presence"
	}
	in.Type, in.ID = el.AttrString("type"), el.AttrString("id")
	if to := el.Attr("to"); to != nil {
		var err error
		if in.To, err = stanza.ParseJID(string(to)); err != nil { // RFC 6120 §8.3.3.8
			return stanza.ErrJIDMalformed.Because("The 'to' is not a valid address")
		}
	}
	return nil
}

// Payload is the child of an IQ.
func (in *Inbound) Payload() xmlstream.Element { return in.Element.First() }

// Own reports whether an IQ is addressed to its sender's account.
func (in *Inbound) Own() bool {
	return in.Session != nil && (in.To.IsZero() || in.To == in.From.Bare())
}

// Subscribed reports whether the sender of an IQ may see the presence of Account.
func (in *Inbound) Subscribed() bool {
	return in.Own() || in.Account.Item(in.From.Bare().String()).State.Has(account.From)
}

// Remove takes out those children of a name that match.
func (in *Inbound) Remove(ns, name string, match func(xmlstream.Element) bool) (err error) {
	if !in.Element.Child(ns, name).Exists() {
		return nil
	}
	var children []byte
	for child := range in.Element.Children() {
		if !child.Is(ns, name) || !match(child) {
			children = append(children, child.Raw()...)
		}
	}
	in.Element, err = Parse(stanza.AppendRest(in.Element.AppendAttrs([]byte("<"+in.Name)), in.Name, children))
	return err
}

// Append appends the stanza as its recipient gets it, with extra after its own children.
func (in *Inbound) Append(dst, extra []byte) []byte {
	dst = append(append(dst, '<'), in.Name...)
	dst = stanza.AppendAttr(dst, "from", in.From.String()) // RFC 6120 §8.1.2.1
	return in.appendRest(stanza.AppendAttr(dst, "to", in.To.String()), extra)
}

func (in *Inbound) appendRest(dst, extra []byte) []byte {
	dst = in.Element.AppendAttrs(dst, "from", "to")
	if in.Lang != "" && in.Element.Attr("xml:lang") == nil { // RFC 6120 §8.1.5
		dst = stanza.AppendAttr(dst, "xml:lang", in.Lang)
	}
	children := in.Element.Inner()
	if len(extra) > 0 {
		children = append(children[:len(children):len(children)], extra...)
	}
	return stanza.AppendRest(dst, in.Name, children)
}

// Kind says how a whole stanza may be treated while it waits for its recipient.
func (in *Inbound) Kind() session.Kind {
	switch {
	case in.Name == "message" && (in.storable() || in.Type == "groupchat"):
		return session.Message
	case in.Name == "message":
		return session.Notification
	case in.Name == "iq" && (in.Type == "get" || in.Type == "set"):
		return session.Request
	case in.Name == "iq" || in.Type == "error":
		return session.Reply
	case in.Type == "" || in.Type == "unavailable" || in.Type == "probe":
		return session.Directed
	}
	return session.Subscription
}

// Encode makes the stanza that is queued for recipients.
func (in *Inbound) Encode(kind session.Kind) *session.Stanza { return in.encode(kind, nil) }

func (in *Inbound) encode(kind session.Kind, extra []byte) *session.Stanza {
	room := scratch.Get().(*[]byte)
	defer recycle(room)
	if kind == session.Available || kind == session.Unavailable {
		*room = in.appendRest((*room)[:0], extra)
	} else {
		*room = in.Append((*room)[:0], extra)
	}
	st := session.NewStanza(kind, *room)
	st.Sent, st.Receipt = in.Sent, in.Receipt
	if in.Name == "presence" {
		st.From = in.From.String()
	}
	return st
}

var scratch = sync.Pool{New: func() any { return new([]byte) }}

func recycle(room *[]byte) {
	if cap(*room) <= 16<<10 {
		scratch.Put(room)
	}
}
