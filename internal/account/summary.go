package account

import (
	"encoding/binary"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// KeptNodes are the PEP nodes whose last item is kept in memory: those that clients ask of every contact at every
// login, and that are small and seldom change. Each change has the account read again, which rules out a tune or a location.
var KeptNodes = []string{
	AvatarNode, "http://jabber.org/protocol/nick", "eu.siacs.conversations.axolotl.devicelist", "urn:xmpp:omemo:2:devices",
	"urn:xmpp:openpgp:0:public-keys", "http://jabber.org/protocol/mood", "http://jabber.org/protocol/activity",
}

// An item that does not fit is left in the database.
const (
	maxKeptBytes = 768  // all of an account's, packed
	maxKeptXML   = 2048 // one, as it is sent
)

// Summary is what a login needs of an account's PEP nodes (XEP-0163 §4.3.4). The empty one says that there is nothing
// to send. Any other is four fields and the kept items:
//
//   - the avatar's hash
//   - the marks of the nodes whose last item must be read from the database
//   - the same, for nodes that only the owner may read
//   - a field that is not empty if the account has too many nodes to mark
//   - for each item, the index of its node in KeptNodes, its date, and a field with its abbreviated <item/>
//
// It means nothing to another process.
type Summary string

// Node is a PEP node as Summarise needs it. XML that was too long to read is nil.
type Node struct {
	Name   string
	Config []byte
	Last   *Document // only for one of KeptNodes; nil if it has no item
}

// Summarise packs an account's nodes. If they are not all, they include at least those of KeptNodes.
func Summarise(nodes []Node, all bool) Summary {
	slices.SortFunc(nodes, func(a, b Node) int { return strings.Compare(a.Name, b.Name) })
	var tree xmlstream.Tree
	var avatar string
	var stored, private, more, items []byte
	if !all {
		more = []byte{1}
	}
	policies := make([]policy, len(nodes))
	for i, n := range nodes {
		if policies[i] = readPolicy(&tree, n.Config); n.Name == AvatarNode && policies[i].readers == allContacts {
			avatar, _ = DescribeAvatar(n.Last)
			avatar = strings.ToLower(avatar)
		}
	}
	for i, n := range nodes {
		p, index := policies[i], slices.Index(KeptNodes, n.Name)
		if p.silent() || index >= 0 && n.Last == nil {
			continue
		}
		if index >= 0 && p.keepable() {
			if item, ok := packItem(index, n.Last, avatar); ok && len(items)+len(item) <= maxKeptBytes {
				items = append(items, item...)
				continue
			}
		}
		if m := mark(n.Name); p.readers == ownerOnly {
			private = append(private, m[:]...)
		} else {
			stored = append(stored, m[:]...)
		}
	}
	if len(avatar)+len(stored)+len(private)+len(more)+len(items) == 0 {
		return ""
	}
	return Summary(append(appendField(appendField(appendField(appendField(nil, avatar), stored), private), more), items...))
}

func packItem(index int, item *Document, avatar string) (packed []byte, ok bool) {
	xml := stanza.AppendRest(stanza.AppendAttr([]byte("<item"), "id", item.ID), "item", item.XML)
	if item.XML == nil || len(xml) > maxKeptXML {
		return nil, false
	}
	short, ok := abbreviate(string(xml), avatar)
	return appendField(binary.AppendUvarint([]byte{byte(index)}, uint64(item.Updated.Unix())), short), ok
}

var markSeed = maphash.MakeSeed()

// mark stands for a node's name. One that matches by chance costs a query that finds nothing.
func mark(node string) (m [4]byte) {
	binary.LittleEndian.PutUint32(m[:], uint32(maphash.String(markSeed, node)))
	return m
}

func (s Summary) fields() (avatar, stored, private, more, items string) {
	if s != "" {
		avatar, items = cutField(string(s))
		stored, items = cutField(items)
		private, items = cutField(items)
		more, items = cutField(items)
	}
	return avatar, stored, private, more, items
}

// Avatar is the hash of the picture that all contacts may see, in lower case, or empty (XEP-0398 §4).
func (s Summary) Avatar() string {
	avatar, _, _, _, _ := s.fields()
	return avatar
}

// Stored reports whether a node may have a last item for a contact, or for the owner, that is not among Items.
func (s Summary) Stored(node string, forOwner bool) bool {
	_, stored, private, more, _ := s.fields()
	m := mark(node)
	return strings.Contains(stored, string(m[:])) || forOwner && strings.Contains(private, string(m[:])) ||
		more != "" && !slices.Contains(KeptNodes, node)
}

// LastItem is a node's last item, read in place from a Summary. All contacts may have it.
type LastItem struct {
	Node          string
	Updated       time.Time
	short, avatar string
}

// AppendTo appends the <item/>.
func (i LastItem) AppendTo(dst []byte) []byte { return appendExpanded(dst, i.short, i.avatar) }

// Items yields the items that are kept.
func (s Summary) Items(yield func(LastItem) bool) {
	avatar, _, _, _, rest := s.fields()
	for rest != "" {
		item := LastItem{Node: KeptNodes[rest[0]], avatar: avatar}
		seconds, after := cutNumber(rest[1:])
		item.Updated = time.Unix(int64(seconds), 0)
		if item.short, rest = cutField(after); !yield(item) {
			return
		}
	}
}
