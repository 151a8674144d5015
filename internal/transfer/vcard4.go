package transfer

import (
	"slices"
	"strings"
	"time"

	"xmppd/internal/account"
)

const (
	vCard4Node = "urn:xmpp:vcard4"
	nsVCard4   = "urn:ietf:params:xml:ns:vcard-4.0"
)

// vCardParts maps a vCard4 property and the name of a value in it to their place in vcard-temp (XEP-0292).
var vCardParts = map[string]string{
	"fn/text": "FN", "nickname/text": "NICKNAME", "title/text": "TITLE", "role/text": "ROLE", "note/text": "DESC",
	"url/uri": "URL", "bday/date": "BDAY", "impp/uri": "JABBERID",
	"org/text": "ORG/ORGNAME", "email/text": "EMAIL/USERID", "tel/uri": "TEL/NUMBER", "tel/text": "TEL/NUMBER",
	"categories/text": "CATEGORIES/KEYWORD",
	"n/surname":       "N/FAMILY", "n/given": "N/GIVEN", "n/additional": "N/MIDDLE", "n/prefix": "N/PREFIX", "n/suffix": "N/SUFFIX",
	"adr/pobox": "ADR/POBOX", "adr/ext": "ADR/EXTADD", "adr/street": "ADR/STREET", "adr/locality": "ADR/LOCALITY",
	"adr/region": "ADR/REGION", "adr/code": "ADR/PCODE", "adr/country": "ADR/CTRY",
}

// deriveVCard gives an account the vCard that Prosody makes up on each request, since by default it stores only a
// vCard4 in PEP. Anyone may read a vCard, so the node must be open.
func (e *entry) deriveVCard() error {
	node, hasNode := e.documents[documentKey{kind: account.PEPNode, node: vCard4Node}]
	if _, hasCard := e.documents[documentKey{kind: account.VCard}]; hasCard || !hasNode {
		return nil
	}
	if open, err := isOpen(e.dump.Documents[node]); !open {
		return err
	}
	for _, doc := range slices.Backward(e.dump.Documents) {
		if doc.Kind != account.PEPItem || doc.Node != vCard4Node {
			continue
		}
		if card, err := parseElement(string(doc.XML), ""); err == nil && card.is(nsVCard4, "vcard") {
			return e.addVCard(oldVCard(card), time.Time{})
		}
	}
	return nil
}

func oldVCard(card4 *element) *element {
	card := newElement(nsVCard, "vCard")
	for property := range card4.elements() {
		var group *element
		for value := range property.elements() {
			path, text := vCardParts[property.Name.Local+"/"+value.Name.Local], value.content()
			if path == "" || text == "" || path == "JABBERID" && !strings.HasPrefix(text, "xmpp:") {
				continue
			}
			if value.Name.Local == "uri" && path != "URL" { // it loses its scheme
				text = text[strings.IndexByte(text, ':')+1:]
			}
			outer, inner, nested := strings.Cut(path, "/")
			if !nested {
				card.add(textElement(nsVCard, outer, text))
				continue
			}
			if group == nil {
				group = card.add(newElement(nsVCard, outer))
				group.children = homeOrWork(property)
			}
			group.add(textElement(nsVCard, inner, text))
		}
	}
	return card
}

func homeOrWork(property *element) (marks []*element) {
	parameters := property.child(nsVCard4, "parameters")
	if parameters == nil || parameters.child(nsVCard4, "type") == nil {
		return nil
	}
	for value := range parameters.child(nsVCard4, "type").elements() {
		if kind := strings.ToUpper(value.content()); kind == "HOME" || kind == "WORK" {
			marks = append(marks, newElement(nsVCard, kind))
		}
	}
	return marks
}
