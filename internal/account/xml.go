package account

import (
	"iter"
	"time"
)

// Kind says which extension owns a Document. The values are stored, so they never change meaning.
type Kind uint8

// The kinds of Document.
const (
	VCard   Kind = 1 // XEP-0054. Node and ID are empty; XML is the <vCard/>
	Private Kind = 2 // XEP-0049. Node is the element's namespace, ID its name; XML is the element
	PEPNode Kind = 3 // XEP-0163. ID is empty; XML is the node's configuration, an <x xmlns='jabber:x:data'/> form
	PEPItem Kind = 4 // XEP-0163. ID is the item's; XML is its payload
	// PEPSubscription is an explicit subscription to Node. ID is the subscriber's JID; XML is empty.
	PEPSubscription Kind = 5
	ArchivePrefs    Kind = 6 // XEP-0441. Node and ID are empty; XML is the <prefs/>
	PushService     Kind = 7 // XEP-0357. Node is the service's JID, ID its node
)

// Document is XML that an account keeps on the server. It declares every namespace that it uses.
type Document struct {
	Owner   string
	Kind    Kind
	Node    string
	ID      string
	XML     []byte
	Updated time.Time
}

// Documents is one account's documents within a transaction. Lists are in the order of writing, oldest first.
type Documents interface {
	// Get returns nil if there is no such document.
	Get(kind Kind, node, id string) (*Document, error)
	// IDs lists the documents of a node.
	IDs(kind Kind, node string) ([]string, error)
	// Put adds or replaces a document, which becomes the newest of its node. It may fail with ErrQuota.
	Put(doc Document) error
	// Delete removes documents and returns how many there were. With no ids it removes all of the node.
	Delete(kind Kind, node string, ids ...string) (int, error)
}

// Dump is everything that an account holds, for import, export and seeding.
type Dump struct {
	JID string
	Credentials
	Suspended bool
	Contacts  []Contact
	Blocked   []string
	Documents []Document
	Activity  Activity

	// No two entries of these have the same ID or Place.
	Waiting []Entry // those that wait and are not archived, by ID
	// Archive yields the archived ones by Place, whether they wait or not. It may be far larger than memory, and be
	// read more than once. It is nil if there are none.
	Archive iter.Seq2[Entry, error]
}
