package account

import (
	"encoding/binary"
	"slices"
	"strings"
	"sync/atomic"
	"unsafe"
)

// Snapshot is a Record packed for memory. The cache and the account's sessions share one, and a change makes a new
// one. All its text is one allocation without pointers, which the collector never scans.
type Snapshot struct {
	Version
	PasswordEpoch uint32
	Suspended     bool
	HasOffline    bool
	HasPEP        bool
	HasPush       bool
	HasRequests   bool // some contact is PendingIn
	Keyless       bool // it came from another node, which sends neither credentials nor the summary of PEP

	jidEnd     uint16
	keysEnd    uint16
	pepEnd     uint16
	listEnd    uint32
	blockedEnd uint32
	packed     string // the JID, the credentials, the summary of PEP, the contacts, the block list, the archive's preferences
	verifier   [2]atomic.Uint64
}

// NewSnapshot packs r.
func NewSnapshot(r *Record) *Snapshot {
	s := &Snapshot{
		Version: r.Version, PasswordEpoch: r.PasswordEpoch, Suspended: r.Suspended, HasOffline: r.HasOffline, HasPEP: r.HasPEP,
		HasPush: r.HasPush,
	}
	buf := append(make([]byte, 0, 1024), r.JID...)
	s.jidEnd = uint16(len(buf))
	buf = appendCredentials(buf, r.Credentials)
	s.keysEnd = uint16(len(buf))
	buf = append(buf, r.PEP...)
	s.pepEnd = uint16(len(buf))

	rows := make([]row, 0, len(r.Contacts))
	for _, c := range r.Contacts {
		if c.State != 0 {
			rows = append(rows, contactRow(r.JID, c))
			s.HasRequests = s.HasRequests || c.State.Has(PendingIn)
		}
	}
	buf = appendTable(buf, rows)
	s.listEnd = uint32(len(buf))

	rows = rows[:0]
	for _, jid := range r.Blocked {
		rows = append(rows, row{key: jid})
	}
	buf = appendTable(buf, rows)
	s.blockedEnd = uint32(len(buf))
	s.packed = string(appendTable(buf, r.Prefs.appendRows(rows[:0])))
	return s
}

// JID is the account's bare JID. It shares the snapshot's memory, so clone it to keep it for longer.
func (s *Snapshot) JID() string { return s.packed[:s.jidEnd] }

// PEP is the summary of the account's nodes. It shares the snapshot's memory.
func (s *Snapshot) PEP() Summary { return Summary(s.packed[s.keysEnd:s.pepEnd]) }

// Size is the memory that s holds.
func (s *Snapshot) Size() int { return int(unsafe.Sizeof(*s)) + len(s.packed) }

// Verifier is what SetVerifier left, or zero. One that is read while it is set matches no password.
func (s *Snapshot) Verifier() (v [16]byte) {
	binary.LittleEndian.PutUint64(v[:8], s.verifier[0].Load())
	binary.LittleEndian.PutUint64(v[8:], s.verifier[1].Load())
	return v
}

// SetVerifier keeps a keyed hash of the password, which spares the next PLAIN login its key derivation.
func (s *Snapshot) SetVerifier(v [16]byte) {
	s.verifier[0].Store(binary.LittleEndian.Uint64(v[:8]))
	s.verifier[1].Store(binary.LittleEndian.Uint64(v[8:]))
}

// Inherit takes over the verifier of an earlier snapshot, if the password is still the same.
func (s *Snapshot) Inherit(earlier *Snapshot) {
	if earlier != nil && s.SamePassword(earlier) && s.Verifier() == [16]byte{} {
		s.SetVerifier(earlier.Verifier())
	}
}

// SamePassword reports whether both are of the same owner, with the same password.
func (s *Snapshot) SamePassword(other *Snapshot) bool {
	return s.Created == other.Created && s.PasswordEpoch == other.PasswordEpoch
}

// WithContact returns the snapshot after a transaction that changed only c.
func (s *Snapshot) WithContact(c Contact, v Version) *Snapshot {
	next := &Snapshot{
		Version: v, PasswordEpoch: s.PasswordEpoch, Suspended: s.Suspended, HasOffline: s.HasOffline, HasPEP: s.HasPEP,
		HasPush: s.HasPush, Keyless: s.Keyless, jidEnd: s.jidEnd, keysEnd: s.keysEnd, pepEnd: s.pepEnd,
	}
	changed, old := contactRow(s.JID(), c), s.contacts()
	rows := make([]row, 0, old.len()+1)
	for i := range old.len() {
		if r := old.at(i); r.key != changed.key {
			rows = append(rows, r)
		}
	}
	if c.State != 0 {
		at, _ := slices.BinarySearchFunc(rows, changed, compareRows)
		rows = slices.Insert(rows, at, changed)
	}
	next.HasRequests = slices.ContainsFunc(rows, func(r row) bool { return r.state.Has(PendingIn) })
	buf := appendTable([]byte(s.packed[:s.pepEnd]), rows)
	next.listEnd = uint32(len(buf))
	next.blockedEnd = next.listEnd + (s.blockedEnd - s.listEnd)
	next.packed = string(buf) + s.packed[s.listEnd:]
	next.Inherit(s)
	return next
}

// Record unpacks s.
func (s *Snapshot) Record() *Record {
	r := &Record{
		JID: strings.Clone(s.JID()), Version: s.Version, Credentials: s.Credentials(), PasswordEpoch: s.PasswordEpoch,
		Suspended: s.Suspended, HasOffline: s.HasOffline, HasPEP: s.HasPEP, HasPush: s.HasPush, PEP: s.PEP(),
		Blocked: s.Blocked(), Prefs: s.Prefs(),
	}
	for item := range s.Items {
		r.Contacts = append(r.Contacts, item.Contact())
	}
	return r
}

// Credentials unpacks the SCRAM keys.
func (s *Snapshot) Credentials() Credentials {
	rest := s.packed[s.jidEnd:s.keysEnd]
	var c Credentials
	c.SHA1, rest = cutKeys(rest)
	c.SHA256, _ = cutKeys(rest)
	return c
}

func appendCredentials(dst []byte, c Credentials) []byte {
	for _, k := range []*Keys{c.SHA1, c.SHA256} {
		if k == nil {
			dst = append(dst, 0)
			continue
		}
		dst = binary.AppendUvarint(dst, uint64(k.Iterations)+1)
		dst = appendField(appendField(appendField(dst, k.Salt), k.StoredKey), k.ServerKey)
	}
	return dst
}

func cutKeys(s string) (*Keys, string) {
	iterations, s := cutNumber(s)
	if iterations == 0 {
		return nil, s
	}
	salt, s := cutField(s)
	stored, s := cutField(s)
	server, s := cutField(s)
	return &Keys{Salt: []byte(salt), Iterations: iterations - 1, StoredKey: []byte(stored), ServerKey: []byte(server)}, s
}
