package account

import "time"

// Key names and orders the entries of a log. It is Unix microseconds, then ten bits that tell nodes apart.
type Key int64

// KeysPerMicrosecond is how many nodes can each have keys of their own.
const KeysPerMicrosecond = 1 << 10

// KeyAt is the least key of a time.
func KeyAt(t time.Time) Key { return Key(t.UnixMicro()) * KeysPerMicrosecond }

// Time is when a key was made.
func (k Key) Time() time.Time { return time.UnixMicro(int64(k / KeysPerMicrosecond)).UTC() }

// MaxDrift is the most by which an entry's Place follows its ID.
const MaxDrift = Key(10*time.Minute/time.Microsecond) * KeysPerMicrosecond

// Entry is a message in an account's log.
type Entry struct {
	// ID is given where the message enters the server, and stays the same if it takes a second way.
	ID Key
	// Place orders the log, and dates the entry. It is the ID, or later if another message may have overtaken this one.
	Place Key
	// Alias is the id that the entry had on another server. Clients know it by that.
	Alias string
	With  string // the other party's address, with its resource
	XML   string // a whole <message/> without a <stanza-id/> of ours, which takes jabber:client from its stream

	Archived bool // queries find it, and it stays once it is confirmed
	Waiting  bool // no client has confirmed it
	Stranger bool // it comes from outside the roster, and is the first to make room
	Dated    bool // XML has the server's <delay/> already
}

// Posting is what one transaction adds to an account's log.
type Posting struct {
	Owner     string
	Postmarks []Postmark
	Confirmed []Key // the IDs of entries that wait no longer. They may be among Postmarks, or unknown
	// Stranded says that no session will deliver some of what waits. The account's Record must then show HasOffline.
	Stranded bool
	// Outdated says that a Record has HasOffline, though nothing was found to wait.
	Outdated bool

	Busy bool // set by the store: another transaction has the account, and nothing of this Posting was done
}

// Postmark is an entry on its way into SQL.
type Postmark struct {
	Entry
	Created int64 // Version.Created of the account that it is for. A later owner of the name does not get it
	Queued  bool  // a session has it, so the quota of offline messages does not apply
	Again   bool  // an entry with its ID may be there already, perhaps at another Place

	Refused error // set by the store: ErrNotFound, ErrQuota or nil
}

// Ticket ties a message in a session's queue to the entry that waits for it to be confirmed.
type Ticket struct {
	Owner     string
	ID, Place Key
	Node      uint64 // the node that writes the entry
}
