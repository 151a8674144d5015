package router

import (
	"context"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// An account can be deleted, and its name taken again, while its stanzas wait in a queue. Neither what it sent nor what
// was sent to it passes to that successor (XEP-0077 §3.2).

var errDeleted = stanza.ErrNotAuthorized.Because("The account has been deleted")

// ownerOf is Version.Created of an account that is in memory, as one is whose session has just ended, and otherwise 0.
func (r *Router) ownerOf(jid stanza.JID) int64 {
	bare := jid.Bare().String()
	if u := r.Directory.Find(bare); u != nil {
		return u.Snapshot().Created
	}
	if s := r.Accounts.Current(bare); s != nil {
		return s.Created
	}
	return 0
}

// forPredecessor reports whether a message was for an earlier owner of the recipient's name.
func (in *Inbound) forPredecessor(recipient *account.Snapshot) bool {
	return in.Owner != 0 && in.Owner < recipient.Created
}

// asSender runs each part of a session's task only while its name belongs to the account that was created then.
func (r *Router) asSender(in *Inbound, created int64, t *Task) *Task {
	if t == nil {
		return nil
	}
	return t.running(func(ctx context.Context) (*Task, error) {
		if in.Session.Closed() { // as it is soon after a deletion
			if now, err := r.Accounts.Load(ctx, in.From.Bare().String()); err != nil {
				return nil, err
			} else if now.Created != created {
				return nil, errDeleted
			}
		}
		next, err := t.Run(ctx)
		return r.asSender(in, created, next), err
	})
}
