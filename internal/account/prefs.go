package account

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// NSArchive is the namespace of the archive, and of its preferences.
const NSArchive = "urn:xmpp:mam:2"

// Prefs say whose messages an account archives (XEP-0441). The zero Prefs archive all.
type Prefs struct {
	Default       Archiving // for an address on neither list
	Always, Never []string  // sorted, and no address is on both
}

// Archiving is a rule of Prefs. Nodes send each other the values, so they never change meaning.
type Archiving uint8

// The rules.
const (
	ArchiveAlways Archiving = iota
	ArchiveNever
	ArchiveRoster
)

var archivingNames = []string{"always", "never", "roster"}

// ParsePrefs reads a <prefs/>. An address on both lists is never archived. The error is fit for the client.
func ParsePrefs(el xmlstream.Element) (Prefs, error) {
	rule := slices.Index(archivingNames, el.AttrString("default"))
	if rule < 0 {
		return Prefs{}, errors.New("the default must be always, never or roster")
	}
	never, err := parseList(el, "never")
	if err != nil {
		return Prefs{}, err
	}
	always, err := parseList(el, "always")
	if err != nil {
		return Prefs{}, err
	}
	always = slices.DeleteFunc(always, func(jid string) bool {
		_, both := slices.BinarySearch(never, jid)
		return both
	})
	return Prefs{Archiving(rule), always, never}, nil
}

func parseList(prefs xmlstream.Element, name string) (list []string, err error) {
	for el := range prefs.Child(NSArchive, name).Children() {
		if !el.Is(NSArchive, "jid") {
			continue
		}
		jid, err := stanza.ParseJID(strings.TrimSpace(el.Text()))
		if err != nil {
			return nil, fmt.Errorf("%.60q in <%s/> is not a JID", el.Text(), name)
		}
		list = append(list, jid.String())
	}
	slices.Sort(list)
	return slices.Compact(list), nil
}

// AppendTo appends the <prefs/>, which has both lists even if they are empty (XEP-0441 §2.1).
func (p Prefs) AppendTo(dst []byte) []byte {
	dst = stanza.AppendAttr(append(dst, "<prefs xmlns='"+NSArchive+"'"...), "default", archivingNames[p.Default])
	dst = appendList(appendList(append(dst, '>'), "always", p.Always), "never", p.Never)
	return append(dst, "</prefs>"...)
}

func appendList(dst []byte, name string, list []string) []byte {
	var jids []byte
	for _, jid := range list {
		jids = stanza.AppendText(jids, "jid", jid)
	}
	return stanza.AppendRest(append(append(dst, '<'), name...), name, jids)
}

// StoredPrefs reads an ArchivePrefs document. One that cannot be read, which only an import can bring, counts as none.
func StoredPrefs(xml []byte) Prefs {
	el, err := new(xmlstream.Tree).Parse(xml, NSArchive, xmlstream.Limits{})
	if err != nil {
		return Prefs{}
	}
	p, _ := ParsePrefs(el)
	return p
}

// appendRows packs each rule as the state of a row. The default has the empty key, and no row if it is ArchiveAlways.
func (p Prefs) appendRows(rows []row) []row {
	if p.Default != ArchiveAlways {
		rows = append(rows, row{state: State(p.Default)})
	}
	for _, jid := range p.Always {
		rows = append(rows, row{key: jid, state: State(ArchiveAlways)})
	}
	for _, jid := range p.Never {
		rows = append(rows, row{key: jid, state: State(ArchiveNever)})
	}
	return rows
}

func (s *Snapshot) prefs() table { return table(s.packed[s.blockedEnd:]) }

// Prefs unpacks the archive's preferences.
func (s *Snapshot) Prefs() (p Prefs) {
	for t, i := s.prefs(), 0; i < t.len(); i++ {
		switch r := t.at(i); {
		case r.key == "":
			p.Default = Archiving(r.state)
		case Archiving(r.state) == ArchiveAlways:
			p.Always = append(p.Always, r.key)
		default:
			p.Never = append(p.Never, r.key)
		}
	}
	return p
}

// Archives reports whether the account archives its messages to and from an address (XEP-0441 §2.3).
// The rule for a full JID goes before that for its bare JID.
func (s *Snapshot) Archives(with stanza.JID) bool {
	t := s.prefs()
	if t == "" {
		return true
	}
	bare := with.Bare().String()
	for _, key := range [...]string{with.String(), bare, ""} {
		if r, found := t.find(key); found {
			rule := Archiving(r.state)
			return rule == ArchiveAlways || rule == ArchiveRoster && s.Item(bare).State.Has(Listed)
		}
	}
	return true
}
