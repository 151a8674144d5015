package cluster

import (
	"context"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/cluster/wire"
)

// Unsaved implements last.Cluster.
func (n *Node) Unsaved(ctx context.Context, jids []string) (found []account.Unsaved, all bool) {
	answers, all := n.ask(kindUnsaved, wire.AppendList(nil, jids, wire.Writer.Text))(ctx)
	for _, a := range answers {
		r := &wire.Reader{Rest: a.body}
		if theirs := (account.Unsaved{Run: account.Run(r.Uint()), Visits: wire.List(r, readVisit)}); r.Err == nil {
			found = append(found, theirs)
		}
	}
	return found, all
}

func (n *Node) onUnsaved(r *request) {
	ours := n.cfg.Seen.Unsaved(wire.List(&r.Reader, readBare))
	r.later = true
	r.answer(wire.AppendList(wire.Writer(nil).Uint(uint64(ours.Run)), ours.Visits, appendVisit))
}

func appendVisit(w wire.Writer, v account.Visit) wire.Writer {
	return w.Text(v.JID).Uint(uint64(v.Created)).Uint(uint64(v.At.UnixNano())).Text(v.Status)
}

func readVisit(r *wire.Reader) (v account.Visit) {
	v.JID, v.Created, v.At, v.Status = readBare(r), int64(r.Uint()), time.Unix(0, int64(r.Uint())), r.Text()
	return v
}
