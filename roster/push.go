package roster

import (
	"strconv"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// visible is the part of a state that a roster shows: a waiting request is not (RFC 6121 §3.1.3).
func visible(item account.Item) account.State { return item.State &^ account.PendingIn }

func appendQuery(dst []byte, version string) []byte {
	return append(append(append(dst, "<query xmlns='"+ns+"' ver='"...), version...), "'>"...)
}

// Subscription names a state as a roster item does (RFC 6121 §2.1.2.5).
func Subscription(s account.State) string {
	return [...]string{"none", "to", "from", "both"}[s&account.Both]
}

func appendItem(dst []byte, item account.Item) []byte {
	dst = stanza.AppendAttr(append(dst, "<item"...), "jid", item.JID())
	if !item.State.Has(account.Listed) {
		return append(dst, " subscription='remove'/>"...)
	}
	dst = stanza.AppendAttr(dst, "name", item.Name())
	dst = stanza.AppendAttr(dst, "subscription", Subscription(item.State))
	if item.State.Has(account.PendingOut) {
		dst = append(dst, " ask='subscribe'"...)
	}
	if item.State.Has(account.Approved) {
		dst = append(dst, " approved='true'"...)
	}
	dst = append(dst, '>')
	empty := len(dst)
	for group := range item.Groups {
		dst = stanza.AppendText(dst, "group", group)
	}
	if len(dst) == empty {
		return append(dst[:empty-1], "/>"...)
	}
	return append(dst, "</item>"...)
}

// Push tells u's interested resources on this node how its roster changed. It needs the user's lock.
func Push(u *session.User, before, after *account.Snapshot) {
	if to := interested(u); to != nil {
		pushChanges(to, before, after)
	}
}

func interested(u *session.User) (resources []*session.Session) {
	for s := range u.Sessions {
		if s.Local() && s.Has(session.Interested) {
			resources = append(resources, s)
		}
	}
	return resources
}

func pushChanges(to []*session.Session, before, after *account.Snapshot) {
	var changed []account.Item
	before.Differences(after, func(was, is account.Item) {
		if visible(was) != visible(is) || !was.SameLabels(is) {
			changed = append(changed, is)
		}
	})
	for i, item := range changed {
		if i == len(changed)-1 {
			push(to, item, versionOf(after))
		} else { // a client that is cut off here must not think that it has the whole roster
			push(to, item, "partial."+strconv.Itoa(i)+"-"+strconv.FormatUint(after.Revision, 36))
		}
	}
}

var pushes atomic.Uint64

func push(to []*session.Session, item account.Item, version string) { // RFC 6121 §2.1.6
	query := append(appendItem(appendQuery(nil, version), item), "</query>"...)
	for _, s := range to {
		head := stanza.Head{Name: "iq", Type: "set", ID: "push:" + strconv.FormatUint(pushes.Add(1), 36), To: s.JID()}
		s.Send(session.NewStanza(session.Reply, head.Append(nil, query)))
	}
}
