package cluster

import (
	"slices"

	"xmppd/presence"
	"xmppd/session"
)

// A node learns that a session has moved before it has read all that the heir wrote earlier. Such a record leaves the
// session out, and must not end its mirror, or it would miss messages. So the move is in Node.hearsay until the heir has
// answered a call. The link's acknowledgement would not do, since it overtakes records.

// hearFrom ends the hearsay about a session once all that heir has written so far is read.
func (n *Node) hearFrom(heir *peer, s presence.Remote) {
	n.call([]*peer{heir}, kindConfirm, nil, func([]answer, bool) { n.endHearsay(s) })
}

func (n *Node) endHearsay(s presence.Remote) {
	for _, askAgain := range n.hearsay.end(s) {
		askAgain()
	}
}

// awaited reports whether to keep a mirror that its node has left out. That node is then asked again afterwards.
func (n *Node) awaited(mirror *session.Session) bool {
	bare := mirror.JID().Bare()
	heir, remote := mirror.Peer().(*peer)
	return remote && slices.ContainsFunc(n.hearsay.of(bare), func(s presence.Remote) bool { return s.Epoch == mirror.Epoch() }) &&
		n.hearsay.postpone(bare, func() { heir.watch(bare) })
}
