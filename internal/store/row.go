package store

import (
	"context"
	"strings"

	"xmppd/internal/account"
)

// row is an account's row. Its counters spare a write from counting the rows of other tables.
type row struct {
	id  int64
	jid string
	account.Version
	epoch        uint32
	suspended    bool
	sha1, sha256 []byte

	contacts, requests, messages, pepNodes         int
	messageBytes, documentBytes, subscriptionBytes int
	lastSeq                                        int64 // orders messages and documents
}

// rowColumns are the ones that can change, in the order of row.values.
const rowColumns = "created, revision, epoch, suspended, sha1, sha256, contacts, requests, messages, pep_nodes, " +
	"message_bytes, document_bytes, subscription_bytes, last_seq, sha1_only"

var updateRow = "UPDATE accounts SET " + strings.ReplaceAll(rowColumns, ",", " = ?,") + " = ? WHERE id = ?"

func (r *row) values() args {
	return args{r.Created, r.Revision, r.epoch, r.suspended, r.sha1, r.sha256, r.contacts, r.requests, r.messages, r.pepNodes,
		r.messageBytes, r.documentBytes, r.subscriptionBytes, r.lastSeq, r.sha1 != nil && r.sha256 == nil}
}

// rows reads the accounts that a clause selects.
func (t *tx) rows(clause string, values args) (found []*row, err error) {
	var r row
	var sha1Only bool
	err = t.each("SELECT id, jid, "+rowColumns+" FROM accounts"+clause, values,
		args{&r.id, &r.jid, &r.Created, &r.Revision, &r.epoch, &r.suspended, &r.sha1, &r.sha256, &r.contacts, &r.requests,
			&r.messages, &r.pepNodes, &r.messageBytes, &r.documentBytes, &r.subscriptionBytes, &r.lastSeq, &sha1Only},
		func() error {
			found = append(found, new(r))
			return nil
		})
	return found, err
}

// lock locks those of the accounts that exist, and returns them by JID.
func (t *tx) lock(jids ...string) (map[string]*row, error) { return t.find(jids, t.forUpdate) }

func (t *tx) find(jids []string, locking string) (map[string]*row, error) {
	found := make(map[string]*row)
	return found, inLists(distinct(jids), func(list string, values args) error {
		rows, err := t.rows(t.byJID+" WHERE jid IN "+list+locking, values)
		for _, r := range rows {
			found[r.jid] = r
		}
		return err
	})
}

func (t *tx) save(r *row) error { return t.exec(updateRow, append(r.values(), r.id)...) }

// revise saves a row whose Record has changed. A transaction calls it at most once for an account.
func (t *tx) revise(r *row) error {
	t.advance(r)
	return t.save(r)
}

// advance is revise for a caller that saves the row itself.
func (t *tx) advance(r *row) {
	r.Revision++
	t.changes = append(t.changes, account.Change{JID: r.jid, Version: r.Version})
}

// update runs f with one account locked, and returns the changes that it made.
func (s *Store) update(ctx context.Context, jid string, f func(*tx, *row) error) (changes []account.Change, err error) {
	err = s.write(ctx, func(t *tx) error {
		locked, err := t.lock(jid)
		if err != nil {
			return err
		}
		if locked[jid] == nil {
			return account.ErrNotFound
		}
		err = f(t, locked[jid])
		changes = t.changes
		return err
	})
	if err != nil {
		return nil, err
	}
	return changes, nil
}

// only returns the one change of an update, or the zero Change.
func only(changes []account.Change, err error) (account.Change, error) {
	if len(changes) == 0 {
		return account.Change{}, err
	}
	return changes[0], err
}

func (r *row) setCredentials(c account.Credentials) {
	r.sha1, r.sha256 = packKeys(c.SHA1), packKeys(c.SHA256)
}

// count adds n contacts of a state to the counters.
func (r *row) count(state account.State, n int) {
	if state.Has(account.Listed) {
		r.contacts += n
	}
	if state.Has(account.PendingIn) {
		r.requests += n
	}
}
