package component

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"xmppd/internal/stanza"
)

// link is one connection of a domain: a stream here, or one on another node.
type link struct {
	id     uint64 // random, and never 0
	stream *stream
	peer   Peer
}

// links are never changed in place.
type links []link

// of chooses a user's connection by rendezvous hashing, so that one that comes or goes moves only its own share of the
// users. It returns the zero link if there is none.
func (ls links) of(user stanza.JID) link { return ls.best(user, func(link) bool { return true }) }

// heir chooses the connection that would have a user if the node of their present one died.
func (ls links) heir(user stanza.JID, present link) link {
	return ls.best(user, func(l link) bool { return l.peer != present.peer })
}

func (ls links) best(user stanza.JID, among func(link) bool) (best link) {
	var key [16]byte
	var top uint64
	binary.LittleEndian.PutUint64(key[:], xxhash.Sum64String(user.Bare().String()))
	for _, l := range ls {
		binary.LittleEndian.PutUint64(key[8:], l.id)
		if score := xxhash.Sum64(key[:]); score >= top && among(l) {
			best, top = l, score
		}
	}
	return best
}

// find returns the zero link if the connection has gone.
func (ls links) find(id uint64) link {
	if i := slices.IndexFunc(ls, func(l link) bool { return l.id == id }); i >= 0 {
		return ls[i]
	}
	return link{}
}

func (ls links) without(match func(link) bool) links {
	return slices.DeleteFunc(slices.Clone(ls), match)
}

func (ls links) here() links { return ls.without(func(l link) bool { return l.stream == nil }) }

func (ls links) ids() (ids []uint64) {
	for _, l := range ls {
		ids = append(ids, l.id)
	}
	return ids
}
