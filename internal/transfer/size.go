package transfer

import (
	"errors"
	"fmt"
	"slices"
)

// These bound what is held at once. They are variables so that tests need no files of that size.
var (
	maxEntryBytes = 32 << 20 // of one account. It is far above the default quota
	maxNodes      = 200_000  // of one element. Each takes about 200 bytes besides its text
)

const (
	maxDepth   = 256
	recordCost = 128 // about what a contact, a document or a message takes besides its text
)

// errTooLarge costs the whole account, where any other fault costs one record.
var errTooLarge = errors.New("the account is too large, and is left out whole")

func tooLargeElement(el *element) error {
	return fmt.Errorf("%w: <%s> is larger than %d MiB", errTooLarge, el.Name.Local, maxEntryBytes>>20)
}

// grow makes room for a record of n bytes.
func (e *entry) grow(n int) error {
	if e.lost != nil {
		return errTooLarge
	}
	if e.bytes+n <= maxEntryBytes {
		e.bytes += n + recordCost
		return nil
	}
	counts := Counts{}
	counts.addDump(e.dump)
	read := ""
	for _, kind := range kindOrder[slices.Index(kindOrder, kindContacts):] {
		if counts[kind] > 0 {
			read += fmt.Sprintf("; %s so far: %d", kind, counts[kind])
		}
	}
	return fmt.Errorf("%w: it needs more than %d MiB of memory%s", errTooLarge, maxEntryBytes>>20, read)
}

// lose gives up the account, since a second run would take a part of it for the whole.
func (e *entry) lose(at place, err error) {
	if e.lost == nil {
		e.lost = &entry{place: at}
		e.lost.tell(problem{place: at, text: e.dump.JID + ": " + err.Error(), kind: kindAccounts, count: 1, bad: true})
	}
}
