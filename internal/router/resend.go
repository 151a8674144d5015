package router

import (
	"hash/fnv"
	"hash/maphash"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// A client sends again what was not acknowledged (XEP-0198 §5). This file keeps that from becoming a second message.

// Uncounted is a message that was taken, but that its stream ended without acknowledging.
type Uncounted struct {
	Digest uint64
	Key    account.Key
	Safe   bool
}

// Uncounted describes a routed message, as it is once its promise is kept.
func (in *Inbound) Uncounted() Uncounted {
	return Uncounted{Digest: in.digest, Key: in.key, Safe: in.taken}
}

// Expect notes a message that may come again, here or on another node. It never blocks.
func (r *Router) Expect(m Uncounted) {
	if m.Digest == 0 || m.Key == 0 {
		return
	}
	if r.Resends.Put(m.Digest, m); r.Cluster != nil {
		r.Cluster.Expect(m)
	}
}

// recognise gives a message that comes again the id that it had, and reports whether it needs no more than its count.
func (r *Router) recognise(in *Inbound) (safe bool) {
	if in.Session == nil || in.ID == "" { // without an id, the same words may be meant twice
		return false
	}
	h := fnv.New64a() // the same on every node
	for _, part := range []string{in.From.Bare().String(), in.To.String(), in.ID, in.Type} {
		h.Write(append([]byte(part), 0))
	}
	for child := range in.Element.Children() {
		if !child.Is(nsDelay, "delay") { // which a client adds the second time
			h.Write(child.Raw())
		}
	}
	in.digest = h.Sum64()
	first, found := r.Resends.Get(in.digest)
	if !found || r.Now().Sub(first.Key.Time()) > expectFor {
		return false
	}
	r.Resends.Delete(in.digest)
	in.key, in.repeated, in.taken = first.Key, true, first.Safe
	return first.Safe
}

// expectFor is well within account.MaxDrift.
const expectFor = 8 * time.Minute

// NoteEnded keeps the count of a stream that can no longer be resumed, for the 'h' of a <failed/>.
func (r *Router) NoteEnded(bare stanza.JID, id string, handled uint32) {
	r.ended.Put(streamKey(bare, id), handled)
}

// Ended returns that count.
func (r *Router) Ended(bare stanza.JID, id string) (handled uint32, known bool) {
	return r.ended.Get(streamKey(bare, id))
}

func streamKey(bare stanza.JID, id string) uint64 {
	return maphash.Comparable(laneSeed, [2]string{bare.String(), id})
}
