package store

import (
	"database/sql"
	"slices"
	"strconv"

	"xmppd/internal/account"
)

// The second column of the query is a contact's state, or one of these. Without the cast, MySQL would make it a decimal.
const (
	accountTag  = -1
	blockedTag  = -2
	documentTag = -3
)

// records is one statement, and so one snapshot. Columns that a contact has no use for are zero, which is free to scan.
func (t *tx) records(batch []*load) (map[string]*account.Record, error) {
	values := make(args, len(batch))
	for i, l := range batch {
		values[i] = l.jid
	}
	from, where := " FROM accounts a"+t.byJID, " WHERE a.jid IN "+marks(len(batch))
	query := "SELECT id, -1, jid, sha1, sha256, created, revision," +
		" contacts + requests, epoch * 16 + (pep_nodes > " + strconv.Itoa(maxSummarisedNodes) + ") * 8 +" +
		" suspended * 4 + (messages > 0) * 2 + (pep_nodes > 0)" + from + where +
		" UNION ALL SELECT owner, CAST(state AS SIGNED), c.jid, NULLIF(name, ''), group_names, 0, 0, 0, 0" +
		from + t.join + "contacts c ON owner = a.id" + where +
		" UNION ALL SELECT owner, -2, b.jid, NULL, NULL, 0, 0, 0, 0" + from + t.join + "blocked b ON owner = a.id" + where +
		" UNION ALL SELECT " + recordedColumns + from + t.join + "documents d ON owner = a.id" + where + recordedFilter

	var c struct {
		id, tag, created, revision, contacts, flags integer
		jid, first, second                          sql.RawBytes
	}
	byJID, byID := make(map[string]*account.Record, len(batch)), make(map[integer]*account.Record, len(batch))
	nodes := map[*account.Record]*nodeRows{}
	nodesOf := func(r *account.Record) *nodeRows {
		if nodes[r] == nil {
			nodes[r] = new(nodeRows)
		}
		return nodes[r]
	}
	into := args{&c.id, &c.tag, &c.jid, &c.first, &c.second, &c.created, &c.revision, &c.contacts, &c.flags}
	err := t.each(query, slices.Repeat(values, 4), into, func() (err error) {
		r := byID[c.id]
		if r == nil {
			r = new(account.Record)
			byID[c.id] = r
		}
		switch c.tag {
		case accountTag:
			r.JID, r.Created, r.Revision = string(c.jid), int64(c.created), uint64(c.revision)
			r.PasswordEpoch = uint32(c.flags >> 4)
			r.Suspended, r.HasOffline, r.HasPEP = c.flags&4 != 0, c.flags&2 != 0, c.flags&1 != 0
			r.Contacts = slices.Grow(r.Contacts, int(max(c.contacts, 0)))
			r.Credentials, err = unpackCredentials(c.first, c.second)
			t.loaded = append(t.loaded, account.Change{JID: r.JID, Version: r.Version})
			if byJID[r.JID] = r; c.flags&8 != 0 {
				nodesOf(r).tooMany = true
			}
		case blockedTag:
			r.Blocked = append(r.Blocked, string(c.jid))
		case documentTag: // in the order of recordedColumns
			switch kind := account.Kind(c.contacts); kind {
			case account.ArchivePrefs:
				r.Prefs = account.StoredPrefs(c.second)
			case account.PushService:
				r.HasPush = true
			default:
				nodesOf(r).add(numbered{int64(c.revision), account.Document{
					Node: string(c.jid), ID: string(c.first), XML: orNull(slices.Clone(c.second)),
					Updated: fromMicros(int64(c.created)), Kind: kind,
				}})
			}
		default:
			contact := account.Contact{JID: string(c.jid), State: account.State(c.tag), Name: string(c.first)}
			contact.Groups, err = unpackGroups(c.second)
			r.Contacts = append(r.Contacts, contact)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	for r, rows := range nodes {
		r.PEP = rows.summary()
	}
	return byJID, nil
}

// integer scans without the reflection and the detour through text that database/sql may take.
type integer int64

func (n *integer) Scan(src any) error {
	if v, ok := src.(int64); ok {
		*n = integer(v)
		return nil
	}
	var other sql.NullInt64
	err := other.Scan(src)
	*n = integer(other.Int64)
	return err
}
