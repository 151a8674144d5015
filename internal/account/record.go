// Package account is the vocabulary of what is stored about an account. It holds plain data, so that the store and
// the packages that use it need not import each other. Every JID here is a normalised string.
package account

import (
	"errors"
	"slices"
	"time"
)

// Answers from the store. Any other error means that the store could not answer.
var (
	ErrNotFound = errors.New("no such account")
	ErrExists   = errors.New("the account already exists")
	ErrQuota    = errors.New("the account's storage quota is used up")
)

// Keys are the SCRAM keys of one hash function (RFC 5802 §3).
type Keys struct {
	Salt       []byte
	Iterations int
	StoredKey  []byte
	ServerKey  []byte
}

// Credentials stand for a password. An imported account may lack one kind of keys; one made by a token has neither.
type Credentials struct {
	SHA1, SHA256 *Keys
}

// Version orders the states of one name. The zero Version is older than any other.
type Version struct {
	Created  int64  // Unix microseconds; tells an account from an earlier owner of its name
	Revision uint64 // goes up by exactly one with each transaction that changes the Record
}

// After reports whether v is newer than w.
func (v Version) After(w Version) bool {
	return v.Created > w.Created || v.Created == w.Created && v.Revision > w.Revision
}

// Record is all that a login needs, read in one consistent round trip.
type Record struct {
	JID string
	Version
	Credentials
	PasswordEpoch uint32 // goes up when the password changes, but not when missing keys are added
	Suspended     bool
	HasOffline    bool      // offline messages wait
	HasPEP        bool      // it has a PEP node
	HasPush       bool      // it has a PushService document
	PEP           Summary   // of its nodes
	Contacts      []Contact // in any order, without Request
	Blocked       []string  // XEP-0191
	Prefs         Prefs     // of its archive
}

// InRecord reports whether writing a document can change its owner's Record.
func InRecord(kind Kind, node string) bool {
	return kind == PEPNode || kind == ArchivePrefs || kind == PushService || kind == PEPItem && slices.Contains(KeptNodes, node)
}

// Change says that an account was written to. Its Version is the one after the write.
type Change struct {
	JID string
	Version
	Deleted bool
}

// Activity is when an account was last online, and what it said on leaving (XEP-0012).
type Activity struct {
	JID    string
	At     time.Time
	Status string
}

// Token is a FAST token (XEP-0484).
type Token struct {
	Client    string // the id of the user agent
	Mechanism string
	Secret    string
	Issued    time.Time
	Expires   time.Time
	Used      bool   // false for a new token that the client has not yet proved it has
	Count     uint64 // the highest replay counter seen
}
