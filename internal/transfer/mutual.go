package transfer

import (
	"fmt"
	"strconv"
	"strings"

	"xmppd/internal/store"
)

// A row of mutual contacts changes two rosters, and a file's rows touch accounts all over the database. So the sides
// are sorted by owner, and each account is locked, revised and announced once and not once for each contact.
//
// A side is a record of fields joined by zero bytes: owner, contact, tag, and then by its tag:
const (
	tagMissing = "!" // the address that is no account. It sorts before the sides that it cancels
	tagOwn     = "a" // the row's number, source and line; a name; any groups
	tagOther   = "b" // nothing: the side of a row's contact
)

func record(fields ...string) string { return strings.Join(fields, "\x00") }

// addMutual notes both sides of a row, for writeMutual.
func (im *importer) addMutual(at place, m store.Mutual) error {
	if n := len(im.rowSources); n == 0 || im.rowSources[n-1] != at.source {
		im.rowSources = append(im.rowSources, at.source)
	}
	im.rows++
	im.found++
	own := []string{m.Owner, m.Contact, tagOwn, fmt.Sprintf("%010x", im.rows), strconv.Itoa(len(im.rowSources) - 1), strconv.Itoa(at.line), m.Name}
	if err := im.sides.add(record(append(own, m.Groups...)...)); err != nil {
		return err
	}
	return im.sides.add(record(m.Contact, m.Owner, tagOther))
}

// eachBatch passes the sides in batches, split into fields.
func (im *importer) eachBatch(visit func([][]string) error) error {
	var batch [][]string
	size := 0
	err := im.sides.each(func(record string) error {
		fields := strings.Split(record, "\x00")
		// A batch ends with an owner, if it can.
		if full := len(batch) >= batchEntries && fields[0] != batch[len(batch)-1][0]; full || size >= batchBytes {
			if err := visit(batch); err != nil {
				return err
			}
			batch, size = nil, 0
		}
		batch, size = append(batch, fields), size+len(record)
		return nil
	})
	if err != nil || len(batch) == 0 {
		return err
	}
	return visit(batch)
}

// cancelMissing marks both sides of each row that names an address which is no account.
func (im *importer) cancelMissing(batch [][]string) error {
	var owners []string
	for i, side := range batch {
		if i == 0 || side[0] != batch[i-1][0] {
			owners = append(owners, side[0])
		}
	}
	exists, err := im.db.Existing(im.ctx, owners)
	if err != nil {
		return err
	}
	for _, owner := range owners {
		if im.DryRun && !exists[owner] { // a real run would have made the accounts of the other sources by now
			at, err := im.seen.place(owner)
			if exists[owner] = at != ""; err != nil {
				return err
			}
		}
	}
	for _, side := range batch {
		if owner, contact := side[0], side[1]; !exists[owner] {
			for _, mark := range []string{record(owner, contact, tagMissing, owner), record(contact, owner, tagMissing, owner)} {
				if err := im.sides.add(mark); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// writeMutual runs last, when all accounts exist. A row is counted by what became of its own side.
func (im *importer) writeMutual() error {
	if err := im.eachBatch(im.cancelMissing); err != nil {
		return err
	}
	var mark []string // the last one met
	rowsDone, before := int64(0), im.done.Load()
	return im.eachBatch(func(batch [][]string) error {
		var sides []store.Mutual
		var rows []place // zero for the side of a row's contact
		e := &entry{}
		for _, f := range batch {
			side, at := store.Mutual{Owner: f[0], Contact: f[1]}, place{}
			if f[2] == tagOwn {
				source, _ := strconv.Atoi(f[4]) // addMutual wrote both numbers
				line, _ := strconv.Atoi(f[5])
				side.Name, side.Groups, at = f[6], f[7:], place{im.rowSources[source], line}
				rowsDone++
			}
			switch {
			case f[2] == tagMissing:
				mark = f
			case mark == nil || mark[0] != f[0] || mark[1] != f[1]:
				sides, rows = append(sides, side), append(rows, at)
			case f[2] == tagOwn:
				e.reject(at, kindLinks, fmt.Errorf("there is no account %s", mark[3]))
			}
		}
		results, err := im.db.AddMutual(im.ctx, sides, store.MutualOptions{Rename: im.Overwrite, DryRun: im.DryRun})
		if err != nil {
			return fmt.Errorf("write the contacts of %s and later accounts: %w", batch[0][0], err)
		}
		for i, result := range results {
			switch side, at := sides[i], rows[i]; {
			case at == place{}:
			case result.Missing:
				e.reject(at, kindLinks, fmt.Errorf("there is no account %s any more", side.Owner))
			case result.Changed:
				im.report.Imported[kindLinks]++
			default:
				im.report.Present[kindLinks]++
			}
			if result.KeptName != "" {
				e.omit(rows[i], "contact names", 1, fmt.Sprintf("%s already calls %s %q; --overwrite replaces that", sides[i].Owner, sides[i].Contact, result.KeptName))
			}
		}
		left := float64(im.total.Load() - before)
		im.tell(batchOf(e, before+int64(left*float64(rowsDone)/float64(im.rows))))
		return nil
	})
}

func batchOf(e *entry, done int64) batch { return batch{entries: []*entry{e}, done: done} }
