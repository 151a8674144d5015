package session

import "slices"

// Caps is what a client has said that it can do (XEP-0115). Sessions share one, so it is never changed.
type Caps struct {
	Ver    string
	Notify []string // the PEP nodes that it wants to hear about, sorted
}

// Wants reports whether a node is among Notify. c may be nil.
func (c *Caps) Wants(node string) (found bool) {
	if c != nil {
		_, found = slices.BinarySearch(c.Notify, node)
	}
	return found
}
