package store

import (
	"context"
	"slices"

	"xmppd/internal/account"
)

// maxExportContacts bounds the contacts that are read together, unless one account has more.
const maxExportContacts = 10_000

// Export calls f for each account, in the order of domain and then JID, as they all were at one moment.
// It holds one page of accounts at a time and blocks no writer. f owns the Dump, but can read its Archive only until it returns.
func (s *Store) Export(ctx context.Context, f func(*account.Dump) error) error {
	err := (&tx{dialect: s.dialect, ctx: ctx}).run(s.current(), false, func(t *tx) error {
		t.spoilt = true // closing the connection ends the snapshot
		for _, statement := range t.snapshot {
			if err := t.bounded(func() error { return t.exec(statement) }); err != nil {
				return err
			}
		}
		x := &export{tx: t}
		if err := t.bounded(x.findTables); err != nil {
			return err
		}
		for domain := ""; ; {
			next := ""
			err := t.bounded(func() error {
				return t.get("SELECT domain FROM accounts WHERE domain > ? ORDER BY domain LIMIT 1", args{domain}, &next)
			})
			if err != nil || next == "" {
				return err
			}
			domain = next
			if err := x.domain(domain, s.unbloating(f)); err != nil {
				return err
			}
		}
	})
	return explain(err)
}

// export is the transaction of an Export.
type export struct {
	*tx
	// Formats 1 and 2 keep offline messages in a table of their own. A migration that was cut short leaves both.
	hasMessages, hasLogs bool
}

func (x *export) findTables() (err error) {
	x.hasMessages, _ = x.hasOldMessages() // tx.failed keeps it
	x.hasLogs, err = x.hasColumns("logs", "pruned_to")
	return err
}

// bounded limits the time of one step of a long job.
func (t *tx) bounded(step func() error) error {
	outer := t.ctx
	ctx, cancel := context.WithTimeout(outer, bulkTimeout)
	defer cancel()
	t.ctx = ctx
	defer func() { t.ctx = outer }()
	return step()
}

func (x *export) domain(domain string, f func(*account.Dump) error) error {
	for after := ""; ; {
		var rows []*row
		var dumps map[int64]*account.Dump
		err := x.bounded(func() (err error) {
			rows, dumps, err = x.accounts(domain, after)
			return err
		})
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, r := range rows {
			dump := dumps[r.id]
			delete(dumps, r.id) // so that only one account's XML is held
			if err := x.bounded(func() error { return x.xml(r, dump) }); err != nil {
				return err
			}
			if err := f(dump); err != nil {
				return err
			}
			after = r.jid
		}
	}
}

func (x *export) accounts(domain, after string) ([]*row, map[int64]*account.Dump, error) {
	rows, err := x.page(domain, after, maxList)
	if err != nil || len(rows) == 0 {
		return nil, nil, err
	}
	dumps := make(map[int64]*account.Dump, len(rows))
	var ids args
	for contacts := 0; len(ids) < len(rows) && contacts < maxExportContacts; {
		r := rows[len(ids)]
		dumps[r.id] = &account.Dump{JID: r.jid, Suspended: r.suspended}
		if dumps[r.id].Credentials, err = unpackCredentials(r.sha1, r.sha256); err != nil {
			return nil, nil, err
		}
		ids, contacts = append(ids, r.id), contacts+r.contacts+r.requests
	}
	where := "owner IN " + marks(len(ids))
	err = x.contacts(where, ids, func(owner int64, c account.Contact) { dumps[owner].Contacts = append(dumps[owner].Contacts, c) })
	if err != nil {
		return nil, nil, err
	}
	var owner, at int64
	var text string
	err = x.each("SELECT owner, jid FROM blocked WHERE "+where, ids, args{&owner, &text}, func() error {
		dumps[owner].Blocked = append(dumps[owner].Blocked, text)
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	for _, dump := range dumps {
		slices.Sort(dump.Blocked)
	}
	err = x.each("SELECT "+activityColumns+" FROM activity WHERE "+where, ids, args{&owner, &at, &text}, func() error {
		dumps[owner].Activity = account.Activity{JID: dumps[owner].JID, At: fromMicros(at), Status: text}
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	err = x.each(x.withRuns+"SELECT owner, alive_at FROM visitors"+x.join+"runs ON id = run WHERE "+where, ids, args{&owner, &at}, func() error {
		if dump := dumps[owner]; fromMicros(at).After(dump.Activity.At) {
			dump.Activity = account.Activity{JID: dump.JID, At: fromMicros(at)}
		}
		return nil
	})
	if err == nil && x.hasLogs {
		err = x.each("SELECT owner FROM logs WHERE bytes > 0 AND "+where, ids, args{&owner}, func() error {
			dumps[owner].Archive = x.archive(owner)
			return nil
		})
	}
	return rows[:len(ids)], dumps, err
}

func (x *export) xml(r *row, dump *account.Dump) (err error) {
	if r.messages > 0 {
		dump.Waiting, err = x.onlyWaiting(r.id)
	}
	if err == nil && r.documentBytes+r.subscriptionBytes > 0 {
		dump.Documents, err = x.documents("documents d", "owner = ?", args{r.id})
	}
	if err == nil {
		dump.Documents, _, err = x.withoutOrphans(dump.Documents)
	}
	return err
}
