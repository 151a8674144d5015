// Package demo gives a new server something to show: made-up accounts, and real clients that use them.
package demo

import (
	"context"
	"fmt"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/load/population"
)

// Users is the size of the crowd.
const Users = len(names) * len(teams)

const (
	contacts      = 18
	guestContacts = 20
)

var (
	names = [...]string{
		"ash", "birch", "cedar", "clover", "elm", "fern", "fir", "hazel", "heather", "holly",
		"iris", "ivy", "juniper", "larch", "laurel", "lily", "linden", "maple", "moss", "myrtle",
		"oak", "olive", "pine", "poppy", "reed", "rowan", "sage", "sorrel", "willow", "yew",
	}
	teams = [...]string{"amber", "blue", "coral", "gold", "green", "grey", "indigo", "red", "teal", "violet"}
)

// Store is where the accounts go.
type Store interface {
	Import(ctx context.Context, dumps []account.Dump, overwrite bool) ([]bool, error)
}

// Crowd says who the clients are, and where they connect to.
type Crowd struct {
	Domain      string
	Password    string // of every account
	Addr        string
	Certificate []byte // the server's, in DER; no other is trusted
}

// Guest is the account that is left for a person to log in to.
func (c Crowd) Guest() string { return "demo@" + c.Domain }

// member returns the address of member i, counted from 0.
func (c Crowd) member(i int) string {
	return names[i%len(names)] + "." + teams[i/len(names)] + "@" + c.Domain
}

func (c Crowd) contact(i int) account.Contact {
	title := func(s string) string { return strings.ToUpper(s[:1]) + s[1:] }
	return account.Contact{
		JID: c.member(i), State: account.Listed | account.Both,
		Name: title(names[i%len(names)]), Groups: []string{title(teams[i/len(names)]) + " team"},
	}
}

// Seed makes the crowd's accounts and the guest's.
func (c Crowd) Seed(ctx context.Context, store Store) error {
	credentials, err := auth.Derive(c.Password, population.Iterations)
	if err != nil {
		return fmt.Errorf("demo: %w", err)
	}
	graph, err := population.NewGraph(Users, contacts)
	if err != nil {
		return fmt.Errorf("demo: %w", err)
	}
	guest := account.Dump{JID: c.Guest(), Credentials: credentials}
	var dumps []account.Dump
	for i := range Users {
		dump := account.Dump{JID: c.member(i), Credentials: credentials}
		for other := range graph.Contacts(i + 1) {
			dump.Contacts = append(dump.Contacts, c.contact(other-1))
		}
		if i%4 == 0 && len(guest.Contacts) < guestContacts {
			guest.Contacts = append(guest.Contacts, c.contact(i))
			dump.Contacts = append(dump.Contacts, account.Contact{JID: guest.JID, State: account.Listed | account.Both})
		}
		dumps = append(dumps, dump)
	}
	if _, err := store.Import(ctx, append(dumps, guest), false); err != nil {
		return fmt.Errorf("demo: %w", err)
	}
	return nil
}
