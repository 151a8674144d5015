package account

import "errors"

// ErrSparse means that the store gave up looking for one resource's messages among those of its bare JID.
var ErrSparse = errors.New("too many entries are of other resources")

// Span selects a run of an archive's entries.
type Span struct {
	Owner   string
	Created int64 // Version.Created of the account, so that a later owner of the name has nothing in the Span

	From, To Key    // the least and the greatest Place
	Places   []Key  // if any, only these
	With     string // if set, the other party. A bare JID stands for all its resources

	Backward bool // the run starts at To, and goes back
	Max      int
	MaxBytes int // of XML. The first entry may be larger
}
