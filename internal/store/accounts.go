package store

import (
	"context"
	"time"

	"xmppd/internal/account"
)

// Create makes an account, or fails with account.ErrExists.
func (s *Store) Create(ctx context.Context, jid string, c account.Credentials) (account.Change, error) {
	var change account.Change
	err := s.write(ctx, func(t *tx) error {
		written, err := t.importDumps([]account.Dump{{JID: jid, Credentials: c}}, false, s.now())
		if err != nil {
			return err
		}
		if !written[0] {
			return account.ErrExists
		}
		change = t.changes[0]
		return nil
	})
	if err != nil {
		return account.Change{}, err
	}
	return change, nil
}

// SetPassword replaces the keys and ends the account's tokens.
func (s *Store) SetPassword(ctx context.Context, jid string, c account.Credentials) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		r.setCredentials(c)
		r.epoch++
		if err := t.exec("DELETE FROM tokens WHERE owner = ?", r.id); err != nil {
			return err
		}
		return t.revise(r)
	}))
}

// AddKeys fills in the kind of keys that the password of an epoch lacks. If none is missing, or the password has
// changed since, it returns the zero Change.
func (s *Store) AddKeys(ctx context.Context, jid string, epoch uint32, c account.Credentials) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		switch {
		case r.epoch != epoch:
			return nil
		case r.sha1 != nil && r.sha256 == nil && c.SHA256 != nil:
			r.sha256 = packKeys(c.SHA256)
		case r.sha256 != nil && r.sha1 == nil && c.SHA1 != nil:
			r.sha1 = packKeys(c.SHA1)
		default:
			return nil
		}
		return t.revise(r)
	}))
}

// SetSuspended returns the zero Change if the account already was as asked.
func (s *Store) SetSuspended(ctx context.Context, jid string, suspended bool) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		if r.suspended == suspended {
			return nil
		}
		r.suspended = suspended
		return t.revise(r)
	}))
}

// Delete removes an account and cancels what others hold about it, so that a later owner of the name inherits nothing.
// Their roster items stay. The first Change is the account's own.
func (s *Store) Delete(ctx context.Context, jid string) ([]account.Change, error) {
	return s.update(ctx, jid, func(t *tx, r *row) error {
		t.changes = append(t.changes, account.Change{
			JID: jid, Version: account.Version{Created: r.Created, Revision: r.Revision + 1}, Deleted: true,
		})
		if _, err := t.clear([]int64{r.id}); err != nil {
			return err
		}
		if err := t.exec("DELETE FROM accounts WHERE id = ?", r.id); err != nil {
			return err
		}
		// Never before the account was made, whatever this machine's clock says.
		at := max(s.now().UnixMicro(), r.Created)
		if err := t.exec("REPLACE INTO tombstones (jid, deleted_at, epoch) VALUES (?, ?, ?)", jid, at, r.epoch); err != nil {
			return err
		}
		return t.cancelSubscriptions(jid)
	})
}

// clear empties accounts. Those that it returns must then be deleted or renumbered.
func (t *tx) clear(ids []int64) (discarded []int64, err error) {
	discarded, _ = t.clearLogs(ids) // tx.failed keeps it
	return discarded, inLists(ids, func(list string, values args) error {
		for _, table := range ownedTables {
			if err := t.exec("DELETE FROM "+table+" WHERE owner IN "+list, values...); err != nil {
				return err
			}
		}
		return nil
	})
}

// cancelSubscriptions works on sets of rows, as an account may have thousands of contacts.
func (t *tx) cancelSubscriptions(jid string) error {
	owners, err := t.ids("SELECT owner FROM contacts WHERE jid = ? AND state <> ? ORDER BY owner", args{jid, account.Listed})
	if err != nil {
		return err
	}
	return inLists(owners, func(list string, ids args) error {
		rows, err := t.rows(" WHERE id IN "+list+t.forUpdate, ids)
		if err != nil {
			return err
		}
		for _, r := range rows {
			t.advance(r)
		}
		for _, step := range []struct {
			query string
			bit   account.State
		}{
			{"UPDATE accounts SET revision = revision + 1, requests = requests - (SELECT COUNT(*) FROM contacts" +
				" WHERE state & ? <> 0 AND jid = ? AND owner = accounts.id) WHERE id IN ", account.PendingIn},
			{"DELETE FROM contacts WHERE state & ? = 0 AND jid = ? AND owner IN ", account.Listed},
			{"UPDATE contacts SET state = ?, request = NULL WHERE jid = ? AND owner IN ", account.Listed},
		} {
			if err := t.exec(step.query+list, append(args{step.bit, jid}, ids...)...); err != nil {
				return err
			}
		}
		return nil
	})
}

// DeletedAt returns when an account of this name was last deleted, or the zero time.
func (s *Store) DeletedAt(ctx context.Context, jid string) (time.Time, error) {
	var at int64
	err := s.read(ctx, func(t *tx) error { return t.get("SELECT deleted_at FROM tombstones WHERE jid = ?", args{jid}, &at) })
	return fromMicros(at), err
}

// List returns accounts in the byte order of their JIDs, without contacts or block lists. An empty domain means all.
func (s *Store) List(ctx context.Context, domain, after string, limit int) ([]account.Record, error) {
	var rows []*row
	err := s.read(ctx, func(t *tx) (err error) {
		rows, err = t.page(domain, after, max(limit, 0))
		return err
	})
	if err != nil {
		return nil, err
	}
	records := make([]account.Record, len(rows))
	for i, r := range rows {
		records[i] = account.Record{JID: r.jid, Version: r.Version, PasswordEpoch: r.epoch, Suspended: r.suspended,
			HasOffline: r.messages > 0, HasPEP: r.pepNodes > 0}
		if records[i].Credentials, err = unpackCredentials(r.sha1, r.sha256); err != nil {
			return nil, err
		}
	}
	return records, nil
}

func (t *tx) page(domain, after string, limit int) ([]*row, error) {
	if domain == "" {
		return t.rows(t.byJID+" WHERE jid > ? ORDER BY jid LIMIT ?", args{after, limit})
	}
	return t.rows(t.byDomain+" WHERE domain = ? AND jid > ? ORDER BY jid LIMIT ?", args{domain, after, limit})
}

// LacksSHA256 reports whether any account of the domain has only SHA-1 keys.
func (s *Store) LacksSHA256(ctx context.Context, domain string) (lacks bool, err error) {
	err = s.read(ctx, func(t *tx) error {
		return t.get("SELECT 1 FROM accounts WHERE sha1_only = 1 AND domain = ? LIMIT 1", args{domain}, &lacks)
	})
	return lacks, err
}
