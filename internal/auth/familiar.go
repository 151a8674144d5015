package auth

import (
	"hash/maphash"
	"slices"

	"xmppd/internal/account"
)

// familiarPlaces is how many places are remembered for an account: addresses, and SASL2 clients by their ids.
const familiarPlaces = 4

// haunts is the places that an account has logged in from, most recent first.
type haunts struct {
	owner  uint32 // tells the account from others that have had its name
	places [familiarPlaces]uint32
}

// ownerOf is 0 only if there is no account.
func ownerOf(s *account.Snapshot) uint32 {
	if s == nil {
		return 0
	}
	return max(uint32(maphash.Comparable(keySeed, s.Created)), 1)
}

// forgetPredecessor takes the reserves from an earlier owner of the name of s, which may be nil (XEP-0077 §3.2).
func (x *Exchange) forgetPredecessor(s *account.Snapshot) {
	if owner := x.auth.familiar.get(x.accountKey()).owner; owner != 0 && owner != ownerOf(s) {
		x.auth.familiar.update(x.accountKey(), func(haunts) haunts { return haunts{} })
	}
}

// places are where this attempt comes from, as fingerprints that name the account too. client is 0 without an id.
func (x *Exchange) places() (client, address uint32) {
	fingerprint := func(place uint64) uint32 {
		return max(uint32(maphash.Comparable(keySeed, [2]uint64{x.accountKey(), place})), 1)
	}
	if validClient(x.request.Client) {
		client = fingerprint(maphash.String(keySeed, x.request.Client))
	}
	return client, fingerprint(addressKey(x.request.Addr))
}

// remember notes where the account has just logged in from. A known client is known at any address, so a phone on
// the move does not push out the account's other devices.
func (x *Exchange) remember(s *account.Snapshot) {
	client, address := x.places()
	x.auth.familiar.update(x.accountKey(), func(before haunts) haunts {
		known := before.places
		promote := func(place uint32) {
			at := slices.Index(known[:], place)
			if at < 0 {
				at = len(known) - 1
			}
			copy(known[1:], known[:at])
			known[0] = place
		}
		if client == 0 || !slices.Contains(known[:], client) {
			promote(address)
		}
		if client != 0 {
			promote(client)
		}
		return haunts{ownerOf(s), known}
	})
}

// reserve finds the allowance that is kept for the account at a place that it has logged in from, if any of it is left.
// The client's comes first: a stranger who shares the address does not know its id.
func (x *Exchange) reserve() (key uint64, ok bool) {
	a := x.auth
	known := a.familiar.get(x.accountKey()).places
	client, address := x.places()
	for _, place := range []uint32{client, address} {
		key = x.accountKey() ^ uint64(place)
		if place != 0 && slices.Contains(known[:], place) && !a.reserves.full(key, reserveTries, a.cfg.Now()) {
			return key, true
		}
	}
	return 0, false
}
