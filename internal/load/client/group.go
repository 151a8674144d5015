// Package client is the client of a load test, for any XMPP server whose accounts were seeded as package population
// describes. A run has up to millions, so all that they have in common is in their Group.
//
// A Client has no goroutine or buffer: it is handed its input, and writes to a Link. LogIn gives it a socket with one
// goroutine that reads it, or an in-memory connection, which is read on the server's own loop. With Start, the caller
// does the reading. A client holds its lock while it calls out, so neither a callback nor a Link may call it back.
package client

import (
	"sync/atomic"
	"time"

	"xmppd/internal/load/population"
)

// Kind says what a client does once it is authenticated and bound.
type Kind uint8

// The kinds.
const (
	Plain     Kind = iota // fetches its roster, and sends a presence that the server must echo
	Phone                 // is Plain, with carbons, PEP notifications and a large stanza. It must be managed
	Publisher             // gives its account the PEP nodes that a Phone needs, and sends no presence
	Bare                  // sends an empty presence, and follows nobody. It logs in without TLS, WebSocket or XEP-0198
)

// Group is what the clients of one run share. Set its fields before the first client is made.
type Group struct {
	Names         population.Names
	Kind          Kind
	LargeStanza   int // the bytes that a Phone sends to itself, or 0
	WebSocket     bool
	WebSocketPath string
	Driver        Driver                 // a Bare group has none
	Listener      Listener               // nil if the run has no conversations
	Lost          func(i int, err error) // the connection of account i has ended after its login, and was not retired

	keys keyring
	open atomic.Int64
}

// Driver numbers and times the presence of a group. Many clients call it at once.
type Driver interface {
	// Plays reports whether account i is in the run. The presence of any other is ignored.
	Plays(i int) bool
	// Dozes reports whether account i is to go inactive as soon as it is online.
	Dozes(i int) bool
	// NextPresence returns the sequence number, above 0, of a presence that account i is about to send.
	NextPresence(i int) uint32
	// Now is the time since the run began.
	Now() time.Duration
	// Delivered is told of each change that reaches an active contact, and when it was sent.
	Delivered(sent time.Duration)
}

// New returns a client of account i that is not yet connected. A managed one enables XEP-0198 with resumption.
func (g *Group) New(i int, managed bool) *Client {
	c := &Client{group: g, number: int32(i), login: &login{manage: managed}}
	if g.Kind == Phone {
		c.phone = new(phone)
	}
	return c
}

// DeriveKeys does ahead of time the slow part of account i's login.
func (g *Group) DeriveKeys(i int) error {
	_, err := g.keys.get(keyFactors{g.Names.Password(i), string(g.Names.Salt(i)), population.Iterations})
	return err
}

// Open counts the connections that LogIn has made and that have not ended.
func (g *Group) Open() int { return int(g.open.Load()) }
