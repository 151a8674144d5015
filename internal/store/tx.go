package store

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/account"
)

// tx is one attempt on one connection. It sends BEGIN and COMMIT itself, because sql.Tx.Commit takes no context
// and would wait for a frozen host for ever.
type tx struct {
	*dialect
	ctx     context.Context
	conn    *sql.Conn
	changes []account.Change
	loaded  []account.Change // the versions of the Records that it has read
	once    bool             // the attempt has had, or may have had, an effect, and must not be repeated
	failed  error            // the database's error; it stops all further statements, which after a deadlock MySQL would commit one by one
	spoilt  bool             // the connection must not be used again
}

// args are the values of a statement.
type args = []any

func (t *tx) run(b backend, write bool, f func(*tx) error) error {
	return t.on(func() (*sql.DB, error) { return b.pool(write) }, f)
}

func (t *tx) on(pool func() (*sql.DB, error), f func(*tx) error) error {
	db, err := pool()
	if err == nil {
		t.conn, err = db.Conn(t.ctx)
	}
	if t.failed = err; err != nil {
		return err
	}
	defer func() {
		if t.spoilt || classify(t.failed) == refused { // through a proxy, a new connection may reach a new primary
			_ = t.conn.Raw(func(any) error { return driver.ErrBadConn }) // the way to drop it from the pool
		}
		t.conn.Close()
	}()
	return f(t)
}

func (t *tx) atomically(f func(*tx) error) error {
	t.spoilt = true // until the transaction is known to be over, even if f panics
	err := t.exec(t.begin)
	if err != nil {
		t.spoilt = classify(err) != contended
		return err
	}
	if err = f(t); err == nil {
		err = t.appendChanges() // last, so that its ids are soon committed
	}
	if err == nil && t.failed == nil {
		t.failed = t.ctx.Err() // while the outcome is still known
	}
	if err = cmp.Or(t.failed, err); err != nil { // even if an edit function ignored the failure
		_, stuck := t.conn.ExecContext(t.ctx, "ROLLBACK")
		t.spoilt = stuck != nil
		return err
	}
	if err = t.exec("COMMIT"); err == nil {
		t.spoilt = false
	} else if fault := classify(err); fault != contended && fault != refused {
		t.once = true
		return fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
	}
	return err
}

func (t *tx) exec(query string, values ...any) error {
	if t.failed == nil {
		_, t.failed = t.conn.ExecContext(t.ctx, query, values...)
	}
	return t.failed
}

// each scans every row into the same destinations and then calls f, if there is one.
func (t *tx) each(query string, values, into args, f func() error) error {
	if t.failed == nil {
		t.failed = t.scan(query, values, into, f)
	}
	return t.failed
}

func (t *tx) scan(query string, values, into args, f func() error) error {
	rows, err := t.conn.QueryContext(t.ctx, query, values...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		if f != nil {
			if err := f(); err != nil {
				return err
			}
		}
	}
	return rows.Err()
}

// get scans the row if there is one, and otherwise leaves the destinations alone.
func (t *tx) get(query string, values args, into ...any) error {
	return t.each(query, values, into, nil)
}

// ids returns the one column of a query.
func (t *tx) ids(query string, values args) (found []int64, err error) {
	var id int64
	err = t.each(query, values, args{&id}, func() error {
		found = append(found, id)
		return nil
	})
	return found, err
}

// maxList keeps a list of the longest JIDs within about a megabyte.
const maxList = 500

// inLists calls f with "(?,?,...)" and its values, as often as it takes to cover keys.
func inLists[K any](keys []K, f func(list string, values args) error) error {
	for chunk := range slices.Chunk(keys, maxList) {
		if err := f(marks(len(chunk)), toArgs(chunk)); err != nil {
			return err
		}
	}
	return nil
}

// anyOf calls f with "((term) OR (term) ...)" and its values, as often as it takes to cover keys. Of the ways to list keys
// of several columns, this is the one for which every database uses its index.
func (t *tx) anyOf(term string, keys []args, f func(where string, values args) error) error {
	for chunk := range slices.Chunk(keys, t.maxTerms) {
		if err := f("(("+strings.Repeat(term+") OR (", len(chunk)-1)+term+"))", slices.Concat(chunk...)); err != nil {
			return err
		}
	}
	return t.failed
}

func (t *tx) deleteAny(table, term string, keys []args) error {
	return t.anyOf(term, keys, func(where string, values args) error {
		return t.exec(fmt.Sprintf(t.deleteFrom, table)+" WHERE "+where, values...)
	})
}

func toArgs[K any](keys []K) args {
	values := make(args, len(keys))
	for i, key := range keys {
		values[i] = key
	}
	return values
}

func marks(n int) string { return "(" + strings.Repeat("?,", n-1) + "?)" }

// distinct returns a sorted copy without repeats. Sorted keys are also locked in one order.
func distinct(keys []string) []string { return slices.Compact(slices.Sorted(slices.Values(keys))) }
