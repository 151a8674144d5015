package roster

import (
	"hash/fnv"
	"strconv"
	"strings"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// versionOf is "digest-revision". The digest covers only what a client sees, so other changes to the account cost no
// download; the revision keeps each push's version unique (RFC 6121 §2.6.3). Every node derives the same one.
func versionOf(s *account.Snapshot) string {
	h, text := fnv.New64a(), make([]byte, 0, 256)
	for item := range s.Items {
		if item.State.Has(account.Listed) {
			text = append(append(append(text[:0], 0, byte(visible(item))), item.Head...), item.Tail...)
			text = append(append(text, 1), item.Name()...)
			for group := range item.Groups {
				text = append(append(text, 1), group...)
			}
			h.Write(text)
		}
	}
	return strconv.FormatUint(h.Sum64(), 36) + "-" + strconv.FormatUint(s.Revision, 36)
}

func sameRoster(theirs, ours string) bool {
	a, _, _ := strings.Cut(theirs, "-")
	b, _, _ := strings.Cut(ours, "-")
	return a == b
}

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
	dst = stanza.AppendEscaped(stanza.AppendEscaped(append(dst, "<item jid='"...), item.Head), item.Tail)
	if !item.State.Has(account.Listed) {
		return append(dst, "' subscription='remove'/>"...)
	}
	dst = stanza.AppendAttr(append(dst, '\''), "name", item.Name())
	dst = stanza.AppendAttr(dst, "subscription", Subscription(item.State))
	if item.State.Has(account.PendingOut) {
		dst = append(dst, " ask='subscribe'"...)
	}
	if item.State.Has(account.Approved) {
		dst = append(dst, " approved='true'"...)
	}
	var groups []byte
	for group := range item.Groups {
		groups = stanza.AppendText(groups, "group", group)
	}
	return stanza.AppendRest(dst, "item", groups)
}

// Push tells u's interested resources on this node how its roster changed. It needs the user's lock.
func Push(u *session.User, before, after *account.Snapshot) {
	if !u.Local() {
		return
	}
	var changed []account.Item
	before.Differences(after, func(was, is account.Item) {
		if visible(was) != visible(is) || !was.SameLabels(is) {
			changed = append(changed, is)
		}
	})
	for i, item := range changed {
		if i == len(changed)-1 {
			push(u, item, versionOf(after))
		} else { // a client that is cut off here must not think that it has the whole roster
			push(u, item, "partial."+strconv.Itoa(i)+"-"+strconv.FormatUint(after.Revision, 36))
		}
	}
}

var pushes atomic.Uint64

func push(u *session.User, item account.Item, version string) { // RFC 6121 §2.1.6
	query := append(appendItem(appendQuery(nil, version), item), "</query>"...)
	for s := range u.Sessions {
		if s.Local() && s.Has(session.Interested) {
			head := stanza.Head{Name: "iq", Type: "set", ID: "push:" + strconv.FormatUint(pushes.Add(1), 36), To: s.JID()}
			s.Send(session.NewStanza(session.Reply, head.Append(nil, query)))
		}
	}
}
