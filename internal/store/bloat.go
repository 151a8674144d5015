package store

import (
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// unbloated cuts down a subscription request that is far larger than a presence may be. Format 1 has some of
// megabytes, in which each child repeats a declaration that its sender made once. The smallest children stay.
func (s *Store) unbloated(request []byte) (kept []byte) {
	room := max(s.limits.Get().PresenceBytes, limits.Default().PresenceBytes)
	if len(request) <= 2*room {
		return request
	}
	xml := slices.Concat([]byte("<presence>"), request, []byte("</presence>"))
	el, _ := new(xmlstream.Tree).Parse(xml, stanza.NSClient, xmlstream.Limits{}) // what cannot be read has no children
	children := slices.Collect(el.Children())
	slices.SortStableFunc(children, func(a, b xmlstream.Element) int { return len(a.Raw()) - len(b.Raw()) })
	for _, child := range children {
		if len(kept)+len(child.Raw()) <= room {
			kept = append(kept, child.Raw()...)
		}
	}
	return kept
}

// unbloating keeps an export within what an import takes.
func (s *Store) unbloating(f func(*account.Dump) error) func(*account.Dump) error {
	return func(d *account.Dump) error {
		for i := range d.Contacts {
			d.Contacts[i].Request = s.unbloated(d.Contacts[i].Request)
		}
		return f(d)
	}
}
