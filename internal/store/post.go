package store

import (
	"context"
	"slices"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

// Post adds to the logs of many accounts in one transaction, with a few statements for them all. No Owner may come twice.
// It sets each Busy and Refused. After an error nothing is known, and the call is to be repeated with Again set.
func (s *Store) Post(ctx context.Context, node int, postings []*account.Posting) (changes []account.Change, err error) {
	collided := false
	err = s.write(ctx, func(t *tx) error {
		err := (&post{tx: t, limit: s.limits.Get(), collided: collided}).run(node, postings)
		collided, changes = collided || classify(err) == duplicate, t.changes
		return err
	})
	if err != nil {
		return nil, err
	}
	return changes, nil
}

// LastKey returns the greatest Place that was ever posted, so that a clock that was set back cannot reorder a log.
func (s *Store) LastKey(ctx context.Context) (last account.Key, err error) {
	err = s.read(ctx, func(t *tx) error { return t.get("SELECT COALESCE(MAX(place), 0) FROM log_clocks", nil, &last) })
	return last, err
}

// post is one attempt at a Post. Its steps leave their errors in tx.failed.
type post struct {
	*tx
	limit    *limits.Limits
	collided bool // an earlier attempt found a key taken, so this one looks before it writes
	books    map[int64]*book
	owners   []int64 // the keys of books, in order
	latest   account.Key
	packet   int // the most that a statement may have, once that was asked
}

// book is a locked account, and what is to be done to its log.
type book struct {
	*account.Posting
	row, stored row
	log         *ledger
	confirmed   map[account.Key]bool
	places      map[account.Key]account.Key // by ID, of the entries that are known to be there; nil if there can be no repeat
	taken       map[account.Key]bool        // the same places
	stranded    bool
}

func (p *post) run(node int, postings []*account.Posting) error {
	if err := p.open(postings); err != nil {
		return err
	}
	ledgers, _ := p.ledgers(p.owners)
	p.recount()
	p.survey()
	p.confirm() // first, since it makes room
	w := p.insertEntries()
	w.entries.expect(len(postings) + len(postings)/4)
	if p.collided {
		w.waiting = p.replace("waiting", waitingColumns) // an operator may have deleted the entry, and left this
	}
	for _, owner := range p.owners {
		b := p.books[owner]
		b.log = ledgers[owner]
		for i := range b.Postmarks {
			b.Postmarks[i].Refused = p.enter(w, b, &b.Postmarks[i])
		}
	}
	_ = w.flush()
	var changed []*row
	for _, owner := range p.owners {
		b := p.books[owner]
		p.announce(b)
		if b.row.Revision != b.stored.Revision || b.row.messages != b.stored.messages || b.row.messageBytes != b.stored.messageBytes {
			changed = append(changed, &b.row)
		}
	}
	_, _ = p.saveCounters(changed), p.saveLedgers(ledgers)
	if p.latest > 0 {
		_ = p.exec("INSERT INTO log_clocks (node, place) VALUES (?, ?)"+p.onConflict+"place = CASE WHEN place < ? THEN ? ELSE place END",
			node, int64(p.latest), int64(p.latest), int64(p.latest))
	}
	return p.failed
}

// open locks the accounts that nobody else has, so that one that a frozen node holds does not stall the rest.
func (p *post) open(postings []*account.Posting) error {
	jids := make([]string, len(postings))
	for i, posting := range postings {
		jids[i] = posting.Owner
	}
	locked := p.counters(jids, p.skipLocked)
	busy := p.counters(slices.DeleteFunc(jids, func(jid string) bool { return locked[jid] != nil }), "")
	p.books = make(map[int64]*book, len(locked))
	for _, posting := range postings {
		r := locked[posting.Owner]
		posting.Busy = busy[posting.Owner] != nil
		for i := range posting.Postmarks {
			if posting.Postmarks[i].Refused = nil; r == nil && !posting.Busy {
				posting.Postmarks[i].Refused = account.ErrNotFound
			}
		}
		if r == nil {
			continue
		}
		b := &book{Posting: posting, row: *r, stored: *r, stranded: posting.Stranded}
		if len(posting.Confirmed) > 0 {
			b.confirmed = make(map[account.Key]bool, len(posting.Confirmed))
		}
		if p.collided || len(posting.Postmarks) > 1 || slices.ContainsFunc(posting.Postmarks, mayRepeat) {
			b.places, b.taken = map[account.Key]account.Key{}, map[account.Key]bool{}
		}
		for _, id := range posting.Confirmed {
			b.confirmed[id] = true
		}
		p.books[r.id], p.owners = b, append(p.owners, r.id)
	}
	slices.Sort(p.owners)
	return p.failed
}

// counters reads no more of accounts' rows than a log needs, so they are for saveCounters only.
func (t *tx) counters(jids []string, locking string) map[string]*row {
	var r row
	found := make(map[string]*row, len(jids))
	into := args{&r.id, &r.jid, &r.Created, &r.Revision, &r.messages, &r.messageBytes, &r.documentBytes}
	_ = inLists(jids, func(list string, values args) error { // tx.failed keeps it
		return t.each("SELECT id, jid, created, revision, messages, message_bytes, document_bytes + subscription_bytes FROM accounts"+
			t.byJID+" WHERE jid IN "+list+locking, values, into, func() error {
			found[r.jid] = new(r)
			return nil
		})
	})
	return found
}

// enter writes a postmark, or returns why not.
func (p *post) enter(w entryWriter, b *book, m *account.Postmark) error {
	if m.Created != 0 && m.Created < b.row.Created {
		return account.ErrNotFound
	}
	if p.repeats(w, b, m) {
		b.stranded = b.stranded || m.Waiting && !m.Queued
		return nil
	}
	e := m.Entry
	e.Waiting = e.Waiting && !b.confirmed[e.ID]
	if e.Waiting && !b.row.mayWait(entrySize(&e), m.Queued, p.limit) || p.tooLarge(e.XML) {
		return account.ErrQuota
	}
	b.seat(&e)
	w.add(b.log, e)
	b.row.await(&e)
	b.stranded = b.stranded || e.Waiting && !m.Queued
	p.latest = max(p.latest, e.Place)
	return nil
}

// tooLarge reports that the database would never take a statement with this XML. To try would end the connection.
func (p *post) tooLarge(xml string) bool {
	if len(xml) < maxInsertBytes {
		return false
	}
	if p.packet == 0 {
		_ = p.get(p.maxPacket, nil, &p.packet)
	}
	size := len(xml) + 4*maxFullJID // the rest of the statement, with room to spare
	for _, escaped := range "\x00\n\r\x1a'\"\\" {
		size += strings.Count(xml, string(escaped))
	}
	return size > p.packet
}

// announce revises an account only if its Records must change, which a message to someone who is online does not need.
func (p *post) announce(b *book) {
	switch waits := b.row.messages > 0; {
	case waits && b.stranded && !b.log.announced, !waits && (b.log.announced || b.Outdated):
		b.log.announced = waits
		p.advance(&b.row)
	}
}

// saveCounters writes all that a log changes of accounts' rows.
func (t *tx) saveCounters(rows []*row) error {
	for chunk := range slices.Chunk(rows, t.maxTerms) {
		var messages, bytes, revisions, ids args
		for _, r := range chunk {
			messages, bytes = append(messages, r.id, r.messages), append(bytes, r.id, r.messageBytes)
			revisions, ids = append(revisions, r.id, r.Revision), append(ids, r.id)
		}
		each := " = CASE id" + strings.Repeat(" WHEN ? THEN ?", len(chunk)) + " END"
		_ = t.exec("UPDATE accounts"+t.byKey+" SET messages"+each+", message_bytes"+each+", revision"+each+" WHERE id IN "+marks(len(chunk)),
			slices.Concat(messages, bytes, revisions, ids)...)
	}
	return t.failed
}
