package transfer

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"xmppd/internal/account"
)

// The kinds that are counted. What xmppd has no place for is counted under further names.
const (
	kindAccounts      = "accounts"
	kindPasswords     = "passwords"
	kindSuspensions   = "suspensions"
	kindContacts      = "contacts"
	kindLinks         = "mutual contacts"
	kindRequests      = "waiting requests"
	kindBlocked       = "blocked addresses"
	kindVCards        = "vCards"
	kindPrivate       = "private elements"
	kindNodes         = "PEP nodes"
	kindItems         = "PEP items"
	kindSubscriptions = "PEP subscriptions"
	kindMessages      = "offline messages"
	kindArchive       = "archived messages"
	kindPrefs         = "archive preferences"
	kindPush          = "push services"
	kindActivity      = "last activity"

	kindAffiliations = "PEP affiliations"
	kindPrivacy      = "privacy rules"
	kindArchiveIDs   = "archive ids"
	kindUnknown      = "unknown elements"
	kindAttributes   = "unknown attributes"
	kindDates        = "dates"
	kindFiles        = "files"
)

var (
	kindOrder = []string{kindAccounts, kindPasswords, kindSuspensions, kindContacts, kindLinks, kindRequests, kindBlocked, kindVCards,
		kindPrivate, kindNodes, kindItems, kindSubscriptions, kindMessages, kindArchive, kindPrefs, kindPush, kindActivity}
	documentKinds = map[account.Kind]string{account.VCard: kindVCards, account.Private: kindPrivate,
		account.PEPNode: kindNodes, account.PEPItem: kindItems, account.PEPSubscription: kindSubscriptions,
		account.ArchivePrefs: kindPrefs, account.PushService: kindPush}
)

// Counts says how many there are of each kind.
type Counts map[string]int

func (c Counts) add(kind string, n int) {
	if n > 0 {
		c[kind] += n
	}
}

// addDump counts all but the archive, which would have to be read for it.
func (c Counts) addDump(d *account.Dump) {
	c[kindAccounts]++
	if d.SHA1 != nil || d.SHA256 != nil {
		c[kindPasswords]++
	}
	if d.Suspended {
		c[kindSuspensions]++
	}
	for _, contact := range d.Contacts {
		if contact.State.Has(account.Listed) {
			c[kindContacts]++
		}
		if contact.State.Has(account.PendingIn) {
			c[kindRequests]++
		}
	}
	c.add(kindBlocked, len(d.Blocked))
	c.add(kindMessages, len(d.Waiting))
	for _, doc := range d.Documents {
		c[documentKinds[doc.Kind]]++
	}
	if !d.Activity.At.IsZero() {
		c[kindActivity]++
	}
}

// Report is the outcome of an import.
type Report struct {
	Imported Counts
	Present  Counts // in the database already, and kept as they were
	LeftOut  Counts
	Bad      int      // how many records were left out for a fault of their own, and so can be mended
	Partial  int      // how many accounts were written without such a record
	Domains  []string // those of the imported accounts
	Notes    []string // what the operator should know besides
}

// Print writes the report as a table.
func (r *Report) Print(w io.Writer) {
	printCounts(w, []string{"imported", "already there", "left out"}, r.Imported, r.Present, r.LeftOut)
	for _, note := range r.Notes {
		fmt.Fprintln(w, printable(note))
	}
}

// Print writes the counts as a table with one heading.
func (c Counts) Print(w io.Writer, heading string) { printCounts(w, []string{heading}, c) }

func printCounts(w io.Writer, headings []string, columns ...Counts) {
	all := Counts{kindAccounts: 0}
	for _, column := range columns {
		maps.Copy(all, column)
	}
	if all[kindAccounts] == 0 && len(all) > 1 {
		delete(all, kindAccounts)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "%-20s\t%s\t\n", "", strings.Join(headings, "\t"))
	for _, kind := range slices.Concat(kindOrder, slices.Sorted(maps.Keys(all))) {
		if _, ok := all[kind]; !ok {
			continue
		}
		delete(all, kind)
		fmt.Fprintf(table, "%-20s\t", kind)
		for _, column := range columns {
			fmt.Fprintf(table, "%d\t", column[kind])
		}
		fmt.Fprintln(table)
	}
	table.Flush()
}

// place is a line of a file, or a table of a database.
type place struct {
	source string
	line   int
}

func (p place) String() string {
	if p.line == 0 {
		return p.source
	}
	return p.source + " line " + strconv.Itoa(p.line)
}

// problem is something to tell the operator. With a count, that many of kind were left out.
type problem struct {
	place
	text  string // empty if the count says it all
	kind  string
	count int
	bad   bool
	topic string // set if every account may have this problem, so that only the first few are told
}

// printable keeps text from a file from steering the terminal or forging a line.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
