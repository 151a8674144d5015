package account

// State is one side of a subscription (RFC 6121 appendix A). The bits are stored, so they never change meaning.
type State uint8

// The bits of a State.
const (
	To         State = 1 << iota // the owner sees the contact's presence
	From                         // the contact sees the owner's presence
	PendingOut                   // the owner asked, and awaits an answer
	PendingIn                    // the contact asked, and awaits an answer
	Approved                     // the owner approved before being asked (RFC 6121 §3.4)
	Listed                       // the contact is a roster item; a waiting request alone is not

	Both = To | From
)

// Has reports whether all of bits are set.
func (s State) Has(bits State) bool { return s&bits == bits }

// Contact is what an account holds about one other address. A zero State means that it holds nothing.
type Contact struct {
	JID    string
	State  State
	Name   string
	Groups []string
	// Request goes with PendingIn. It is the children of the subscribe stanza (RFC 6121 §3.1.3), which take jabber:client
	// from it. If they share prefixes, or begin with a <presence/>, they are in a <presence/> that declares those once.
	Request []byte
}

// Side is one account's half of a Pair.
type Side struct {
	Owner    string
	Exists   bool    // false if Owner is not an account; edits to this side are then ignored
	Contact  Contact // about the other side; edit it in place
	Contacts int     // how many contacts are Listed
	Requests int     // how many are PendingIn
	Blocks   bool    // Owner blocks the other side's bare JID or domain
	Changed  bool    // set by the store: Contact was written
	Version  Version // set by the store: the version after the transaction
}

// Pair is the relation of two addresses, which changes in one transaction so that it is never half made.
// If both are the same account, Contact.Exists is false.
type Pair struct {
	User, Contact Side
}
