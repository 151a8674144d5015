package transfer

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"xmppd/internal/account"
)

// maxHeldIDs is how many ids of an archive are held in memory. It is a variable so that tests need no large files.
var maxHeldIDs = 100_000

// leastKey leaves room for the entries that must come before one of 1970.
var leastKey = account.KeyAt(time.Unix(1, 0))

// history is an archive on its way in. It keeps the source's order, whatever the dates say. Its keys are even, which
// leaves the odd ones to messages that only wait.
type history struct {
	*importer
	spool
	serial int // tells its ids in seen from those of other archives
	keys   map[string]account.Key
	last   account.Key

	undated      []account.Entry // they take the date of the next that has one
	undatedBytes int

	count, waiting, old, bytes int
}

// archive returns the account's history, which it begins if there is none.
func (im *importer) archive(e *entry) *history {
	if e.history == nil {
		im.archives++
		e.history = &history{importer: im, serial: im.archives, keys: map[string]account.Key{}}
	}
	return e.history
}

// append takes the next message, whose date may be zero.
func (h *history) append(m account.Entry, when time.Time) {
	h.undated, h.undatedBytes = append(h.undated, m), h.undatedBytes+entrySize(m)
	if m.Alias != "" && when.IsZero() {
		h.keys[m.Alias] = leastKey // so that a repeat is noticed meanwhile
	}
	if !when.IsZero() || h.undatedBytes >= spoolBytes {
		h.date(cmp.Or(when, h.now))
	}
}

// date gives keys to the messages that have none yet.
func (h *history) date(when time.Time) {
	for _, m := range h.undated {
		h.last = max(account.KeyAt(when), h.last+2, leastKey)
		m.ID, m.Place = h.last, h.last
		h.count, h.bytes = h.count+1, h.bytes+entrySize(m)
		if h.tooOld(m.Place) {
			h.old++
		}
		h.stopped = cmp.Or(h.stopped, h.remember(m), h.add(m))
	}
	h.undated, h.undatedBytes = h.undated[:0], 0
}

func (im *importer) tooOld(key account.Key) bool {
	return im.ArchiveAge > 0 && im.now.Sub(key.Time()) > im.ArchiveAge
}

func (h *history) seenName(id string) string { return fmt.Sprintf("id:%d:%s", h.serial, id) }

func (h *history) remember(m account.Entry) (err error) {
	delete(h.keys, m.Alias)
	switch {
	case m.Alias == "":
	case h.count <= maxHeldIDs:
		h.keys[m.Alias] = m.ID
	default:
		_, err = h.seen.claim(h.seenName(m.Alias), strconv.FormatInt(int64(m.ID), 10))
	}
	return err
}

// find returns the key of the message with an id, or 0.
func (h *history) find(id string) account.Key {
	if key := h.keys[id]; key != 0 || h.count <= maxHeldIDs {
		return key
	}
	text, err := h.seen.place(h.seenName(id))
	h.stopped = cmp.Or(h.stopped, err)
	key, _ := strconv.ParseInt(text, 10, 64)
	return account.Key(key)
}
