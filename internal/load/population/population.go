// Package population defines the made-up accounts of a load test: their names, passwords and contacts. All of it
// follows from a few numbers, so that a seeder and a load driver agree without sharing a file.
package population

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"strconv"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// Accounts are numbered from 1, and Tsung builds the same names from these prefixes.
const (
	UserPrefix     = "user"
	PasswordPrefix = "pass"
	Iterations     = 4096 // the least that RFC 5802 §5.1 recommends
)

// Names says what accounts are called and how they log in.
type Names struct {
	Domain         string
	SharedPassword string // if set, every account has this password and one salt
}

// Normalise returns n with its domain in the form that a server stores.
func (n Names) Normalise() (Names, error) {
	jid, err := stanza.ParseJID(n.Domain)
	if err != nil || jid.String() != jid.Domain() {
		return n, fmt.Errorf("%q is not a domain", n.Domain)
	}
	n.Domain = jid.Domain()
	for _, c := range n.SharedPassword {
		if c <= ' ' || c > '~' || c == '%' { // Tsung neither normalises passwords nor can escape its % substitutions
			return n, errors.New("a shared password must be printable ASCII, without spaces or %")
		}
	}
	return n, nil
}

// User returns the local part of account i.
func (Names) User(i int) string { return UserPrefix + strconv.Itoa(i) }

// JID returns the bare JID of account i.
func (n Names) JID(i int) string { return n.User(i) + "@" + n.Domain }

// Number is the inverse of JID, and takes a full JID too. It returns 0 for any other address.
func (n Names) Number(jid []byte) int {
	rest, ok := bytes.CutPrefix(jid, []byte(UserPrefix))
	digits, rest, _ := bytes.Cut(rest, []byte("@"))
	domain, _, _ := bytes.Cut(rest, []byte("/"))
	if !ok || string(domain) != n.Domain || len(digits) == 0 || len(digits) > 9 || digits[0] == '0' {
		return 0
	}
	number := 0
	for _, d := range digits {
		if d < '0' || d > '9' {
			return 0
		}
		number = number*10 + int(d-'0')
	}
	return number
}

// Password returns the password of account i.
func (n Names) Password(i int) string {
	if n.SharedPassword != "" {
		return n.SharedPassword
	}
	return PasswordPrefix + strconv.Itoa(i)
}

// Salt returns the salt of account i. It is predictable, like the password, so that a driver can derive its keys
// before the clock starts without asking the server, which would warm its cache. It is text because Prosody's must be.
func (n Names) Salt(i int) []byte {
	if n.SharedPassword != "" {
		i = 0
	}
	sum := sha256.Sum256([]byte(n.JID(i)))
	return hex.AppendEncode(nil, sum[:8])
}

// Credentials derives the stored keys of account i, which takes milliseconds.
func (n Names) Credentials(i int) (account.Credentials, error) {
	salt := n.Salt(i)
	derive := func(hash scram.HashGeneratorFcn) (*account.Keys, error) {
		client, err := hash.NewClientUnprepped(n.User(i), n.Password(i), "")
		if err != nil {
			return nil, err
		}
		keys, err := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(salt), Iters: Iterations})
		return &account.Keys{Salt: salt, Iterations: Iterations, StoredKey: keys.StoredKey, ServerKey: keys.ServerKey}, err
	}
	sha1Keys, sha1Err := derive(scram.SHA1)
	sha256Keys, sha256Err := derive(scram.SHA256)
	return account.Credentials{SHA1: sha1Keys, SHA256: sha256Keys}, errors.Join(sha1Err, sha256Err)
}

// Graph says who is whose contact. Accounts stand in a ring and each knows those at the same distances on either
// side, which makes every relation mutual. The distances span the ring, so neighbours in a table share few contacts.
type Graph struct {
	accounts  int
	distances []int
}

// NewGraph gives each of the accounts exactly this many contacts.
func NewGraph(accounts, contacts int) (Graph, error) {
	switch {
	case accounts < 1 || accounts > 999_999_999:
		return Graph{}, fmt.Errorf("the number of users must be from 1 to 999,999,999, not %d", accounts)
	case contacts < 0 || contacts >= accounts:
		return Graph{}, fmt.Errorf("%d users can have from 0 to %d contacts each, not %d", accounts, accounts-1, contacts)
	case contacts%2 == 1 && accounts%2 == 1:
		return Graph{}, fmt.Errorf("%d users cannot have %d mutual contacts each: one of the numbers must be even", accounts, contacts)
	}
	g := Graph{accounts: accounts}
	random := rand.NewPCG(uint64(accounts), uint64(contacts))
	pairs, span := contacts/2, (accounts-1)/2
	for p := range pairs {
		low, high := p*span/pairs, (p+1)*span/pairs
		distance := low + 1 + int(random.Uint64()%uint64(high-low))
		g.distances = append(g.distances, distance, accounts-distance)
	}
	if contacts%2 == 1 {
		g.distances = append(g.distances, accounts/2)
	}
	return g, nil
}

// Contacts yields the numbers of account i's contacts.
func (g Graph) Contacts(i int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for _, distance := range g.distances {
			if !yield((i-1+distance)%g.accounts + 1) {
				return
			}
		}
	}
}
