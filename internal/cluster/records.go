package cluster

import (
	"strings"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/cluster/wire"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/roster"
	"xmppd/session"
)

// kind starts each record, and is followed by the number of a call, or 0 if no answer is wanted. The values and the
// order of fields never change: a node skips kinds that it does not know, and answers them with nothing.
type kind uint64

const (
	kindAnswer        kind = 1  // to the call
	kindHello         kind = 2  // a login: full JID, epoch, contacts
	kindWatch         kind = 3  // send me this account's sessions, now and as they change
	kindUnwatch       kind = 4  // stop that
	kindForget        kind = 5  // I have stopped
	kindAccount       kind = 6  // an account, and all my sessions of it
	kindSession       kind = 7  // one session has changed
	kindLeft          kind = 8  // one has ended
	kindDirected      kind = 9  // one has sent directed presence
	kindForward       kind = 10 // a stanza for one of your sessions
	kindShare         kind = 11 // an extension's news
	kindChanges       kind = 12 // accounts were written to
	kindOutcome       kind = 13 // rosters were
	kindFetch         kind = 14 // hand me a resumable session
	kindHandOver      kind = 15 // here is one
	kindMoved         kind = 16 // I handed one to a third node
	kindQuery         kind = 17 // which resources have these accounts?
	kindDisconnect    kind = 18
	kindListen        kind = 19 // send me every presence change, or stop
	kindEvent         kind = 20
	kindMissed        kind = 21 // I had sessions before this link
	kindUnsaved       kind = 22 // what have you not yet saved of these accounts' last activity?
	kindConfirm       kind = 23 // answer, so that I know that you have all before this
	kindScattered     kind = 24 // third nodes have sessions of this account too
	kindOperate       kind = 25 // an operator's request for every node
	kindServing       kind = 26 // a component's connections to me
	kindParcel        kind = 27 // a stanza for one of yours
	kindAsked         kind = 28 // one of mine has sent a request
	kindRelay         kind = 29 // a message for an account whose home you are
	kindRelayed       kind = 30 // one of those is safe, or refused
	kindTicket        kind = 31 // a message that you logged is confirmed, or stranded
	kindWake          kind = 32 // I have written what waits for these accounts
	kindSeal          kind = 33 // write what you have of an account's log
	kindExpect        kind = 34 // a client may send this message again
	kindConfirmations kind = 35 // which of an account's confirmations have you yet to write?
)

func record(k kind, call uint64) wire.Writer {
	return make(wire.Writer, 0, 384).Uint(uint64(k)).Uint(call)
}

func appendJID(w wire.Writer, jid stanza.JID) wire.Writer { return w.Text(jid.String()) }

func readJID(r *wire.Reader) stanza.JID {
	const longest = 3071 // RFC 7622 §3.1
	if text := r.Text(); text != "" && len(text) <= longest {
		return stanza.Trusted(text)
	}
	r.Fail()
	return stanza.JID{}
}

func readBare(r *wire.Reader) string { return readJID(r).Bare().String() }

// appendStanza writes a stanza that may be nil. It leaves out a sender that the reader knows.
func appendStanza(w wire.Writer, st *session.Stanza, known stanza.JID) wire.Writer {
	if st == nil {
		return w.Uint(0)
	}
	from := st.From
	if from == known.String() {
		from = ""
	}
	return appendTicket(w.Uint(uint64(st.Kind)).Text(from).Text(st.XML).Uint(uint64(st.Sent)).Uint(uint64(uint8(st.Priority))), st.Ticket)
}

func readStanza(r *wire.Reader, known stanza.JID) *session.Stanza {
	k := r.Uint()
	if k == 0 {
		return nil
	}
	st := &session.Stanza{
		Kind: session.Kind(k), From: r.Text(), XML: readXML(r), Sent: uint32(r.Uint()), Priority: int8(r.Uint()), Ticket: readTicket(r),
	}
	if st.From == "" {
		st.From = known.String()
	}
	if k >= uint64(session.Nonza) {
		r.Fail()
	}
	return st
}

// appendTicket writes a ticket that may be nil.
func appendTicket(w wire.Writer, t *account.Ticket) wire.Writer {
	if w = w.Bool(t != nil); t == nil {
		return w
	}
	return w.Text(t.Owner).Uint(uint64(t.ID)).Uint(uint64(t.Place)).Uint(t.Node)
}

func readTicket(r *wire.Reader) *account.Ticket {
	if !r.Bool() {
		return nil
	}
	return &account.Ticket{Owner: readBare(r), ID: account.Key(r.Uint()), Place: account.Key(r.Uint()), Node: r.Uint()}
}

// readXML checks only what encoding relies on. The sender's node has parsed it.
func readXML(r *wire.Reader) string {
	xml := r.Text()
	if !strings.HasSuffix(xml, ">") {
		r.Fail()
	}
	return xml
}

func appendWhole(w wire.Writer, st *session.Stanza) wire.Writer {
	return appendStanza(w, st, stanza.JID{})
}

func readWhole(r *wire.Reader) *session.Stanza {
	st := readStanza(r, stanza.JID{})
	if st == nil {
		r.Fail()
	}
	return st
}

func appendState(w wire.Writer, s session.State) wire.Writer {
	return appendStanza(appendJID(w, s.JID).Uint(s.Epoch).Uint(uint64(s.Sequence)).Uint(uint64(s.Flags)), s.Presence, s.JID)
}

func readState(r *wire.Reader) session.State {
	s := session.State{JID: readJID(r), Epoch: r.Uint(), Sequence: uint32(r.Uint()), Flags: session.Flag(r.Uint())}
	s.Presence = readStanza(r, s.JID)
	return s
}

func appendRemote(w wire.Writer, s presence.Remote) wire.Writer {
	return wire.AppendList(appendState(w, s.State), s.Targets, appendJID)
}

func readRemote(r *wire.Reader) presence.Remote {
	return presence.Remote{State: readState(r), Targets: wire.List(r, readJID)}
}

func appendVersion(w wire.Writer, v account.Version) wire.Writer {
	return w.Uint(uint64(v.Created)).Uint(v.Revision)
}

func readVersion(r *wire.Reader) account.Version {
	return account.Version{Created: int64(r.Uint()), Revision: r.Uint()}
}

func appendContact(w wire.Writer, c account.Contact) wire.Writer {
	return wire.AppendList(w.Text(c.JID).Uint(uint64(c.State)).Text(c.Name), c.Groups, wire.Writer.Text)
}

func readContact(r *wire.Reader) account.Contact {
	return account.Contact{JID: readBare(r), State: account.State(r.Uint()), Name: r.Text(), Groups: wire.List(r, (*wire.Reader).Text)}
}

// appendSnapshot leaves out the credentials, which stay between a node and the database.
func appendSnapshot(w wire.Writer, s *account.Snapshot) wire.Writer {
	a := s.Record()
	w = appendVersion(w.Text(a.JID), a.Version).Uint(uint64(a.PasswordEpoch)).Bool(a.Suspended).Bool(a.HasOffline).Bool(a.HasPEP)
	w = wire.AppendList(wire.AppendList(w, a.Contacts, appendContact), a.Blocked, wire.Writer.Text)
	w = w.Bool(a.HasPush).Uint(uint64(a.Prefs.Default))
	return wire.AppendList(wire.AppendList(w, a.Prefs.Always, wire.Writer.Text), a.Prefs.Never, wire.Writer.Text)
}

func readSnapshot(r *wire.Reader) (bare stanza.JID, s *account.Snapshot) {
	bare = readJID(r).Bare()
	s = account.NewSnapshot(&account.Record{
		JID: bare.String(), Version: readVersion(r), PasswordEpoch: uint32(r.Uint()), Suspended: r.Bool(), HasOffline: r.Bool(),
		HasPEP: r.Bool(), Contacts: wire.List(r, readContact), Blocked: wire.List(r, (*wire.Reader).Text), HasPush: r.Bool(),
		Prefs: account.Prefs{
			Default: account.Archiving(r.Uint()), Always: wire.List(r, (*wire.Reader).Text), Never: wire.List(r, (*wire.Reader).Text),
		},
	})
	s.Keyless = true
	return bare, s
}

func appendChange(w wire.Writer, c account.Change) wire.Writer {
	return appendVersion(w.Text(c.JID), c.Version).Bool(c.Deleted)
}

func readChange(r *wire.Reader) account.Change {
	return account.Change{JID: readBare(r), Version: readVersion(r), Deleted: r.Bool()}
}

func appendOutcome(w wire.Writer, o roster.Outcome) wire.Writer {
	w = wire.AppendList(w, o.Edits, func(w wire.Writer, e roster.Edit) wire.Writer {
		return appendVersion(appendContact(w.Text(e.Owner), e.Contact), e.Version)
	})
	return wire.AppendList(w, o.Notices, func(w wire.Writer, n roster.Notice) wire.Writer {
		return w.Text(n.Type).Text(n.From).Text(n.To).Text(n.XML)
	})
}

func readOutcome(r *wire.Reader) roster.Outcome {
	return roster.Outcome{
		Edits: wire.List(r, func(r *wire.Reader) roster.Edit {
			return roster.Edit{Owner: readBare(r), Contact: readContact(r), Version: readVersion(r)}
		}),
		Notices: wire.List(r, func(r *wire.Reader) roster.Notice {
			return roster.Notice{Type: r.Text(), From: readBare(r), To: readBare(r), XML: readXML(r)}
		}),
	}
}

func appendLuggage(w wire.Writer, l session.Luggage) wire.Writer {
	w = w.Text(l.ID).Uint(uint64(l.Timeout.Milliseconds())).Uint(uint64(l.Handled)).Uint(uint64(l.Acked))
	w = wire.AppendList(wire.AppendList(w, l.Unacked, appendWhole), l.Unsent, appendWhole).Count(len(l.View))
	for from, digest := range l.View {
		w = w.Text(from).Uint(digest)
	}
	return w
}

func readLuggage(r *wire.Reader) session.Luggage {
	l := session.Luggage{
		ID: r.Text(), Timeout: time.Duration(r.Uint()) * time.Millisecond, Handled: uint32(r.Uint()), Acked: uint32(r.Uint()),
		Unacked: wire.List(r, readWhole), Unsent: wire.List(r, readWhole), View: map[string]uint64{},
	}
	for n := r.Count(); n > 0 && r.Err == nil; n-- {
		from := r.Text()
		l.View[from] = r.Uint()
	}
	return l
}
