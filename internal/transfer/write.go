package transfer

import (
	"fmt"
	"maps"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/stanza"
)

const (
	maxNotedDomains = 100 // that the report has notes on
	maxTopics       = 1000
	linesPerTopic   = 10
)

// domainKeys counts the imported accounts of a domain whose keys are missing or in doubt.
type domainKeys struct{ onlySHA1, onlySHA256, none, hashLike int }

// prepare sets duplicates aside, and derives the keys of the accounts that will be written.
func (im *importer) prepare(b *batch) (err error) {
	var jids []string
	for _, e := range b.entries {
		if e.dump == nil {
			continue
		}
		earlier, err := im.seen.claim(e.dump.JID, e.String())
		if err != nil {
			return err
		}
		if earlier != "" {
			*e = *rejected(e.place, kindAccounts, fmt.Errorf("%s is also at %s, which is the one that counts", e.dump.JID, earlier))
			continue
		}
		jids = append(jids, e.dump.JID)
	}
	if !im.Overwrite {
		if b.existing, err = im.db.Existing(im.ctx, jids); err != nil {
			return err
		}
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, e := range b.entries {
		if e.dump == nil || e.password == "" || b.existing[e.dump.JID] || im.DryRun {
			continue
		}
		group.Go(func() (err error) {
			if err = im.ctx.Err(); err == nil {
				e.dump.Credentials, err = auth.Derive(e.password, im.Iterations)
			}
			return err
		})
	}
	return group.Wait()
}

// tell reports the problems of a batch that has been written.
func (im *importer) tell(b batch) {
	for _, e := range b.entries {
		for _, p := range e.problems {
			im.report.LeftOut.add(p.kind, p.count)
			if p.bad {
				im.report.Bad += p.count
			}
			im.say(p)
		}
	}
	if im.Progress != nil {
		im.Progress(b.done, max(b.done, im.total.Load()))
	}
}

func (im *importer) say(p problem) {
	if p.topic != "" && (im.topics[p.topic] > 0 || len(im.topics) < maxTopics) {
		if im.topics[p.topic]++; im.topics[p.topic] > linesPerTopic {
			return
		} else if im.topics[p.topic] == linesPerTopic {
			p.text += " (more of these are only counted)"
		}
	}
	if p.text != "" && im.Problem != nil {
		im.Problem(printable(p.String() + ": " + p.text))
	}
}

func (im *importer) write(b batch) error {
	var dumps []account.Dump
	for _, e := range b.entries {
		if e.dump != nil && !b.existing[e.dump.JID] {
			dumps = append(dumps, *e.dump)
		}
	}
	written := slices.Repeat([]bool{true}, len(dumps))
	if !im.DryRun && len(dumps) > 0 {
		var err error
		if written, err = im.db.Import(im.ctx, dumps, im.Overwrite); err != nil {
			return fmt.Errorf("write the %d accounts from %s on: %w", len(dumps), dumps[0].JID, withSizeHint(err, b))
		}
	}
	for _, e := range b.entries {
		if e.dump == nil {
			continue
		}
		counts := im.report.Present
		if !b.existing[e.dump.JID] {
			if written[0] {
				counts = im.report.Imported
				im.countKeys(e)
				im.countPruned(e.history)
				if e.faulty() {
					im.report.Partial++
				}
			}
			written = written[1:]
		}
		counts.addDump(e.dump)
		if h := e.history; h != nil {
			counts.add(kindArchive, h.count)
			counts.add(kindMessages, h.waiting)
			h.close()
		}
		if e.password != "" && e.dump.Credentials == (account.Credentials{}) { // it was not worth deriving
			counts[kindPasswords]++
		}
	}
	return nil
}

// withSizeHint names the account that may be too large for MySQL. Its errors for that vary, and one is a closed connection.
func withSizeHint(err error, b batch) error {
	largest := slices.MaxFunc(b.entries, func(a, b *entry) int { return a.bytes - b.bytes })
	if largest.bytes < 1<<20 {
		return err
	}
	return fmt.Errorf("%w\n%s: %s holds %d MiB; with MySQL, max_allowed_packet must be above each of its records", err, largest.place, largest.dump.JID, largest.bytes>>20)
}

func (im *importer) countKeys(e *entry) {
	domain := stanza.Trusted(e.dump.JID).Domain()
	keys := im.domains[domain]
	if keys == nil {
		if len(im.domains) == maxNotedDomains {
			return
		}
		keys = new(domainKeys)
		im.domains[domain] = keys
	}
	switch sha1, sha256 := e.dump.SHA1 != nil, e.dump.SHA256 != nil; {
	case im.mayBeHash(e.password):
		keys.hashLike++
	case e.password != "" || sha1 && sha256:
	case sha1:
		keys.onlySHA1++
	case sha256:
		keys.onlySHA256++
	default:
		keys.none++
	}
}

func (im *importer) countPruned(h *history) {
	if h == nil {
		return
	}
	im.oldEntries += h.old
	if im.ArchiveBytes > 0 && h.bytes > im.ArchiveBytes-im.ArchiveBytes/8 { // the last eighth is for strangers
		im.largeArchives++
	}
}

func (im *importer) addNotes() {
	note := func(n int, format, domain string) {
		if n > 0 {
			accounts := fmt.Sprintf("%d accounts of %s have", n, domain)
			if n == 1 {
				accounts = "1 account of " + domain + " has"
			}
			im.report.Notes = append(im.report.Notes, accounts+format)
		}
	}
	im.report.Domains = slices.Sorted(maps.Keys(im.domains))
	for _, domain := range im.report.Domains {
		keys := im.domains[domain]
		note(keys.onlySHA1, " only SCRAM-SHA-1 keys. The domain withholds SCRAM-SHA-256 until each has logged in with PLAIN or changed its password.", domain)
		note(keys.onlySHA256, " only SCRAM-SHA-256 keys, and cannot use SCRAM-SHA-1 before a PLAIN login or a password change.", domain)
		note(keys.none, ` no password. Set one with "xmppd user passwd", unless the login is with a JWT.`, domain)
		note(keys.hashLike, " a password that looks like a hash. The source calls it plain, so that text is what logs in.", domain)
	}
	if im.oldEntries > 0 {
		im.report.Notes = append(im.report.Notes, fmt.Sprintf("Archived messages older than max-archive-age (%.0fh): %d. "+
			"The server deletes them as soon as it runs, unless you raise that setting first.", im.ArchiveAge.Hours(), im.oldEntries))
	}
	if im.largeArchives > 0 {
		im.report.Notes = append(im.report.Notes, fmt.Sprintf("Archives near or above max-archive-size: %d. "+
			"The server deletes their oldest messages as soon as it runs, unless you raise that setting first.", im.largeArchives))
	}
	if im.fromProsody {
		im.report.Notes = append(im.report.Notes, "Prosody puts no block lists or offline messages in these files, so none were carried over.")
	}
}
