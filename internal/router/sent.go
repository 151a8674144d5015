package router

import (
	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/stanza"
)

// sent is the sender's side of a message that has been taken. One to its own account has only the recipient's.
func (r *Router) sent(in *Inbound) {
	if in.sender != nil && in.From.Bare() != in.To.Bare() {
		r.outgoing(in, in.sender.Created, r.archives(in, in.sender, in.To))
	}
}

func (r *Router) outgoing(in *Inbound, created int64, archived bool) {
	bare := in.From.Bare().String()
	p := Passage{Inbound: in, User: r.Directory.Find(bare), Outgoing: true}
	if home := r.home(in, p.User); home != nil && r.relay(in, home, Relayed{Owner: created, Outgoing: true, Archived: archived}) {
		return
	}
	if !archived {
		r.copy(p)
		return
	}
	m := account.Postmark{
		Entry:   account.Entry{ID: r.key(in), With: in.To.String(), XML: in.logged(), Archived: true},
		Created: created, Again: in.repeated,
	}
	// A stranger can draw receipts from a client, and must not push out contacts' messages with those either.
	m.Stranger = p.User != nil && !in.Element.Child(stanza.NSClient, "body").Exists() && r.stranger(p.User.Snapshot(), in.To)
	r.Archive.Append(bare, m, in.promiseToSender(), func(t *account.Ticket) archive.Fate {
		if m.ID = t.ID; copied(p.User, p.User.Session(in.From)) {
			p.StanzaID = r.Archive.StanzaID(bare, m.Entry)
			r.copy(p)
		}
		return archive.Live
	})
}
