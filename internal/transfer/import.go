// Package transfer moves accounts in from ejabberd, Prosody and CSV files, and out as XEP-0227.
//
// An import is three goroutines joined by short queues of batches: one reads the sources, one derives keys on all
// cores, and one writes and reports. A batch is one transaction and an account is never split, so an import that is
// cut short leaves only whole accounts, and the next run passes over them. An archive of any size is part of its
// account, and waits for it in a temporary file. Mutual contacts follow last.
package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/store"
)

// DefaultIterations is for plain passwords: the least that RFC 7677 §4 allows, and what ejabberd uses. Deriving keys
// is nearly all of the time that such an import takes.
const DefaultIterations = 4096

const (
	batchAccounts = 500
	batchEntries  = 5000
	batchBytes    = 2 << 20
)

// Progress is counted in bytes of XML. These say roughly how much work other things are.
const (
	bytesPerAccount = 1000 // from a database
	passwordWeight  = 100  // a byte of a CSV file of accounts, whose keys must be derived
	contactWeight   = 4    // a byte of one of contacts, of which reading is one part
)

// Options steer an import. The zero value is usable.
type Options struct {
	Domain     string // for a source that names none
	Encoding   string // for a file that does not mark its own
	Overwrite  bool
	DryRun     bool
	Iterations int

	AllowNoPassword  bool // an account without one is no fault
	LiteralPasswords bool // what looks like a hash is a password all the same

	// The server's bounds on an archive. They leave nothing out, but the report says what the server will prune.
	ArchiveAge   time.Duration
	ArchiveBytes int

	// These two are called one at a time.
	Problem  func(line string)       // for each record that is left out or changed
	Progress func(done, total int64) // total grows as includes are found
}

type importer struct {
	Options
	ctx         context.Context
	db          *store.Store
	now         time.Time
	seen        *seenSet
	done, total atomic.Int64

	// The reading goroutine's.
	batch        batch
	queue        chan<- batch
	stopped      error // once it is set, the import ends
	found        int64 // accounts, rows of contacts and faults
	archives     int
	inServerData bool
	fromProsody  bool
	sides        sorter // of mutual contacts
	rows         int64  // that they came from
	rowSources   []string

	// The writing goroutine's.
	report                    *Report
	domains                   map[string]*domainKeys
	topics                    map[string]int // how often each has come up
	oldEntries, largeArchives int            // that the server will prune
}

// batch is what one transaction writes.
type batch struct {
	entries         []*entry
	accounts, bytes int
	done            int64           // the progress once it is written
	existing        map[string]bool // which of its accounts the store has
}

// Import reads files, folders of XML files and mysql:// URLs into db. Bad records do not stop it: they are in the
// Report. If it fails after it has begun, the Report says how far it got; before, the Report is nil.
func Import(ctx context.Context, db *store.Store, sources []string, options Options) (*Report, error) {
	var err error
	if options.Domain, err = parseDomain(options.Domain); err != nil {
		return nil, err
	}
	options.Iterations = cmp.Or(options.Iterations, DefaultIterations)
	if options.Iterations < DefaultIterations || options.Iterations > maxIterations {
		return nil, fmt.Errorf("the iteration count must be from %d to %d, not %d", DefaultIterations, maxIterations, options.Iterations)
	}
	seen, err := openSeenSet()
	if err != nil {
		return nil, err
	}
	defer seen.close()

	group, groupCtx := errgroup.WithContext(ctx)
	read, prepared := make(chan batch, 1), make(chan batch, 1)
	im := &importer{Options: options, ctx: groupCtx, db: db, now: time.Now(), seen: seen, queue: read,
		report: &Report{Imported: Counts{}, Present: Counts{}, LeftOut: Counts{}}, domains: map[string]*domainKeys{}, topics: map[string]int{}}
	im.sides.runBytes = runBytes
	defer im.sides.close()
	var wholes, parts []source
	for _, name := range sources {
		open := im.openPath
		if isURL(name) {
			open = im.openEjabberd
		}
		s, err := open(name)
		if err != nil {
			return nil, err
		}
		if s.close != nil {
			defer s.close()
		}
		if s.part {
			parts = append(parts, s)
		} else {
			wholes = append(wholes, s)
		}
	}

	group.Go(func() error {
		defer close(read)
		for _, s := range slices.Concat(wholes, parts) {
			if err := im.read(s); err != nil {
				return err
			}
		}
		return im.flush()
	})
	group.Go(func() error {
		defer close(prepared)
		for b := range read {
			if err := im.prepare(&b); err != nil {
				return err
			}
			if err := im.send(prepared, b); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(func() error {
		for b := range prepared {
			if err := im.write(b); err != nil {
				return err
			}
			im.tell(b)
		}
		return nil
	})
	if err = group.Wait(); err == nil {
		im.ctx = ctx
		err = im.writeMutual()
	}
	im.addNotes()
	return im.report, err
}

// read makes it a fault if a source yields nothing, as when the wrong file or database was named.
func (im *importer) read(s source) error {
	before := im.found
	switch err := s.read(); {
	case errors.Is(err, errReadBefore):
		return nil
	case err != nil || im.found > before:
		return err
	}
	return im.emit(rejected(place{source: s.name}, kindFiles, errors.New("it yields no account and no contact")))
}

// emit takes the next entry of a source. Once it has failed, the source must stop.
func (im *importer) emit(e *entry) error {
	if im.stopped != nil {
		return im.stopped
	}
	b := &im.batch
	if b.accounts >= batchAccounts || len(b.entries) >= batchEntries || b.bytes >= batchBytes {
		if err := im.flush(); err != nil {
			return err
		}
	}
	b.entries, b.bytes = append(b.entries, e), b.bytes+e.bytes+e.problemBytes
	if e.dump != nil {
		b.accounts++
	}
	if e.history != nil {
		b.bytes += e.history.bytes
	}
	if e.dump != nil || e.faulty() {
		im.found++
	}
	return nil
}

func (im *importer) warn(at place, text string) error {
	return im.emit(&entry{problems: []problem{{place: at, text: text}}})
}

func (im *importer) flush() error {
	im.batch.done = im.done.Load()
	im.stopped = im.send(im.queue, im.batch)
	im.batch = batch{}
	return im.stopped
}

func (im *importer) send(queue chan<- batch, b batch) error {
	select {
	case queue <- b:
		return im.ctx.Err()
	case <-im.ctx.Done():
		return im.ctx.Err()
	}
}
