package transfer

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// entry is one step of an import: an account, or only problems. Every source fills it
// through the methods here, so all of them are checked alike.
type entry struct {
	place
	dump     *account.Dump
	password string   // plain text whose keys are yet to be derived
	history  *history // nil if it has no archive
	problems []problem
	lost     *entry // stands in for an account that cannot be read whole

	bytes, problemBytes int

	contacts  map[string]int // indexes into dump.Contacts
	documents map[documentKey]int
	blocked   map[string]bool
}

type documentKey struct {
	kind     account.Kind
	node, id string
}

// newAccount starts an account. If the address is unusable, the entry says so and has no dump.
func newAccount(at place, jid stanza.JID, err error) *entry {
	e := &entry{place: at}
	if err != nil {
		e.reject(at, kindAccounts, err)
	} else {
		e.dump = &account.Dump{JID: jid.String()}
	}
	return e
}

// rejected is an entry that only reports a bad record.
func rejected(at place, kind string, err error) *entry {
	e := &entry{place: at}
	e.reject(at, kind, err)
	return e
}

// reject leaves out a record that is at fault, if err says that it is.
func (e *entry) reject(at place, kind string, err error) {
	if errors.Is(err, errTooLarge) {
		e.lose(at, err)
	} else if err != nil {
		e.tell(problem{place: at, text: err.Error(), kind: kind, count: 1, bad: true})
	}
}

func (e *entry) faulty() bool {
	return slices.ContainsFunc(e.problems, func(p problem) bool { return p.bad })
}

// omit leaves out sound records that xmppd has no place for.
func (e *entry) omit(at place, kind string, count int, text string) {
	e.tell(problem{place: at, text: text, kind: kind, count: count})
}

// warn tells of something that is imported all the same.
func (e *entry) warn(at place, text string) { e.tell(problem{place: at, text: text}) }

func (e *entry) tell(p problem) {
	if p.text != "" && e.dump != nil {
		p.text = e.dump.JID + ": " + p.text
	}
	// Past the bound, problems are still counted, but those of one kind in a row share a line.
	if n := len(e.problems); n > 0 && (e.problemBytes > maxEntryBytes || p.text == "") {
		if last := &e.problems[n-1]; last.kind == p.kind && last.bad == p.bad {
			last.count += p.count
			return
		}
	}
	e.problemBytes += len(p.text) + 64
	e.problems = append(e.problems, p)
}

// addContact merges c into what is known of that address, since a request and a roster item come apart.
func (e *entry) addContact(c account.Contact) error {
	jid, err := parseAddress(c.JID)
	if err != nil {
		return fmt.Errorf("contact: %w", err)
	}
	if !jid.IsBare() && c.State.Has(account.Listed) {
		e.omit(e.place, kindContacts, 1, fmt.Sprintf("contact %s has a resource, and a roster here holds only bare addresses", jid))
		return nil
	}
	c.JID = jid.Bare().String()
	if err := checkLabels(c.Name, c.Groups); err != nil {
		return fmt.Errorf("contact %s: %w", c.JID, err)
	}
	if err := e.grow(len(c.JID) + len(c.Name) + len(c.Request) + len(strings.Join(c.Groups, ""))); err != nil {
		return err
	}
	i, known := e.contacts[c.JID]
	if !known {
		if e.contacts == nil {
			e.contacts = map[string]int{}
		}
		i, e.contacts[c.JID] = len(e.dump.Contacts), len(e.dump.Contacts)
		e.dump.Contacts = append(e.dump.Contacts, account.Contact{JID: c.JID})
	}
	have := &e.dump.Contacts[i]
	if have.State&c.State&account.Listed != 0 {
		return fmt.Errorf("contact %s is listed twice", c.JID)
	}
	have.State |= c.State
	if c.State.Has(account.Listed) {
		have.Name = c.Name
		for _, group := range c.Groups {
			if group != "" && !slices.Contains(have.Groups, group) {
				have.Groups = append(have.Groups, group)
			}
		}
	}
	if c.State.Has(account.PendingIn) {
		have.Request = c.Request
	}
	// RFC 6121 appendix A has no state in which a subscription both exists and is awaited.
	if have.State.Has(account.To) {
		have.State &^= account.PendingOut
	}
	if have.State.Has(account.From) {
		have.State &^= account.PendingIn | account.Approved
		have.Request = nil
	}
	return nil
}

func checkLabels(name string, groups []string) error {
	if !stanza.ValidText(name) || slices.ContainsFunc(groups, func(g string) bool { return !stanza.ValidText(g) }) {
		return errors.New("its name or a group has a character that XML cannot carry")
	}
	return nil
}

func (e *entry) addBlocked(address string) error {
	jid, err := parseAddress(address)
	if err != nil {
		return fmt.Errorf("block list: %w", err)
	}
	if err := e.grow(len(address)); err != nil || e.blocked[jid.String()] {
		return err
	}
	if e.blocked == nil {
		e.blocked = map[string]bool{}
	}
	e.blocked[jid.String()] = true
	e.dump.Blocked = append(e.dump.Blocked, jid.String())
	return nil
}

// parseAddress is ParseJID for an address that a person may have typed or pasted.
func parseAddress(s string) (stanza.JID, error) {
	if s = trim(s); s == "" {
		return stanza.JID{}, errors.New("the address is empty")
	}
	return stanza.ParseJID(s)
}

// parseDomain normalises a domain that may be left out.
func parseDomain(s string) (string, error) {
	if s == "" {
		return "", nil
	}
	jid, err := parseAddress(s)
	if err != nil || jid.String() != jid.Domain() {
		return "", fmt.Errorf("%q is not a domain", s)
	}
	return jid.String(), nil
}

// trim removes white space, with the invisible kinds that come along from web pages.
func trim(s string) string { return strings.Trim(s, " \t\r\n\u00a0\u202f\u200b\ufeff\u3000") }
