package account

import (
	"strings"

	"xmppd/internal/stanza"
)

// Item is a contact read in place from a Snapshot. Its JID is Head + Tail, kept apart so that reading allocates nothing.
type Item struct {
	Head, Tail string
	State      State
	labels     string // the name, then the groups
}

// JID returns the contact's address.
func (i Item) JID() string { return i.Head + i.Tail }

// Name returns what the owner calls the contact.
func (i Item) Name() string {
	if i.labels == "" {
		return ""
	}
	name, _ := cutField(i.labels)
	return name
}

// Groups yields the contact's groups.
func (i Item) Groups(yield func(string) bool) {
	if i.labels == "" {
		return
	}
	for _, rest := cutField(i.labels); rest != ""; {
		var group string
		if group, rest = cutField(rest); !yield(group) {
			return
		}
	}
}

// SameLabels reports whether both have the same name and groups.
func (i Item) SameLabels(other Item) bool { return i.labels == other.labels }

// Contact unpacks i.
func (i Item) Contact() Contact {
	c := Contact{JID: i.JID(), State: i.State, Name: i.Name()}
	for group := range i.Groups {
		c.Groups = append(c.Groups, group)
	}
	return c
}

// ownDomain marks a key whose domain is the owner's, and is left out. It is the top bit of the packed State.
const ownDomain State = 1 << 7

// contactKey shortens "ben@domain" to "ben@" for a contact of the owner's domain, as most are.
func contactKey(owner, jid string) (key string, short bool) {
	if at := strings.IndexByte(jid, '@') + 1; at > 0 && jid[at:] == domainOf(owner) {
		return jid[:at], true
	}
	return jid, false
}

func domainOf(bare string) string { return bare[strings.IndexByte(bare, '@')+1:] }

func contactRow(owner string, c Contact) row {
	key, short := contactKey(owner, c.JID)
	r := row{key: key, state: c.State}
	if short {
		r.state |= ownDomain
	}
	if c.Name != "" || len(c.Groups) > 0 {
		labels := appendField(nil, c.Name)
		for _, group := range c.Groups {
			labels = appendField(labels, group)
		}
		r.value = string(labels)
	}
	return r
}

func (r row) item(domain string) Item {
	if !r.state.Has(ownDomain) {
		domain = ""
	}
	return Item{Head: r.key, Tail: domain, State: r.state &^ ownDomain, labels: r.value}
}

func (s *Snapshot) contacts() table { return table(s.packed[s.pepEnd:s.listEnd]) }
func (s *Snapshot) blocked() table  { return table(s.packed[s.listEnd:s.blockedEnd]) }

// Items yields every contact, those that are not Listed included, in a stable order.
func (s *Snapshot) Items(yield func(Item) bool) {
	t, domain := s.contacts(), domainOf(s.JID())
	for i := range t.len() {
		if !yield(t.at(i).item(domain)) {
			return
		}
	}
}

// Item finds one contact. Its State is zero if there is none.
func (s *Snapshot) Item(jid string) Item {
	key, _ := contactKey(s.JID(), jid)
	r, found := s.contacts().find(key)
	if !found {
		return Item{Head: jid}
	}
	return r.item(domainOf(s.JID()))
}

// Differences calls each for every contact that differs in next. One that is missing has a zero State.
func (s *Snapshot) Differences(next *Snapshot, each func(before, after Item)) {
	a, b, domain := s.contacts(), next.contacts(), domainOf(s.JID())
	if a == b {
		return
	}
	for i, j := 0, 0; i < a.len() || j < b.len(); {
		var before, after Item
		switch {
		case j == b.len() || i < a.len() && a.at(i).key < b.at(j).key:
			before = a.at(i).item(domain)
			after = Item{Head: before.Head, Tail: before.Tail}
			i++
		case i == a.len() || b.at(j).key < a.at(i).key:
			after = b.at(j).item(domain)
			before = Item{Head: after.Head, Tail: after.Tail}
			j++
		default:
			before, after = a.at(i).item(domain), b.at(j).item(domain)
			i, j = i+1, j+1
		}
		if before != after {
			each(before, after)
		}
	}
}

// Blocked returns the block list (XEP-0191), sorted.
func (s *Snapshot) Blocked() []string {
	var list []string
	for t, i := s.blocked(), 0; i < t.len(); i++ {
		list = append(list, t.at(i).key)
	}
	return list
}

// SameBlocked reports whether both have the same block list.
func (s *Snapshot) SameBlocked(other *Snapshot) bool { return s.blocked() == other.blocked() }

// Blocks reports whether the block list matches peer (XEP-0191 §6). An account cannot block itself or its server.
func (s *Snapshot) Blocks(peer stanza.JID) bool {
	t := s.blocked()
	if t == "" {
		return false
	}
	bare := peer.Bare().String()
	if bare == s.JID() || bare == domainOf(s.JID()) {
		return false
	}
	for _, key := range [...]string{peer.String(), bare, peer.Domain()} {
		if _, found := t.find(key); found {
			return true
		}
	}
	_, found := t.find(peer.Domain() + "/" + peer.Resource())
	return found
}
