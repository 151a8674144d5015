package pep

import (
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// access is who may read a node (§4.5). There are no affiliations, so a whitelist holds the owner alone.
type access struct {
	Model  string
	Groups []string `json:",omitempty"`
}

func (c config) access() access { return access{c.get(accessModel), c[rosterGroups]} }

// check returns the error for a reader who may not (§6.5.9).
func (a access) check(owner *account.Snapshot, reader stanza.JID) error {
	bare := reader.Bare().String()
	if bare == owner.JID() || a.Model == "open" {
		return nil
	}
	item := owner.Item(bare)
	switch {
	case a.Model != "presence" && a.Model != "roster":
		return detailed(stanza.ErrNotAllowed, "closed-node")
	case !item.State.Has(account.From):
		return detailed(stanza.ErrNotAuthorized, "presence-subscription-required")
	case a.Model == "presence":
		return nil
	}
	for group := range item.Groups {
		if slices.Contains(a.Groups, group) {
			return nil
		}
	}
	return detailed(stanza.ErrNotAuthorized, "not-in-roster-group")
}

// admits applies the owner's block list too (XEP-0163 §4.3.3).
func (a access) admits(owner *account.Snapshot, reader stanza.JID) bool {
	return !owner.Blocks(reader) && a.check(owner, reader) == nil
}

// isContact reports whether reader is subscribed to the owner's nodes by presence (§9.1).
func isContact(owner *account.Snapshot, reader stanza.JID) bool {
	bare := reader.Bare().String()
	return bare == owner.JID() || owner.Item(bare).State.Has(account.From)
}
