package transfer

import (
	"cmp"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

// maxNameBytes bounds the name of a PEP node, an item or a namespace, as XEP-0060 §4.6.1 bounds a node's.
const maxNameBytes = 1023

// addDocument stores body, which may be nil. A second document of one name replaces the first, as publishing would.
func (e *entry) addDocument(key documentKey, body *element, updated time.Time) error {
	if max(len(key.node), len(key.id)) > maxNameBytes || !stanza.ValidText(key.node) || !stanza.ValidText(key.id) {
		return fmt.Errorf("the name %.40q is longer than %d bytes, or is not text", key.node+" "+key.id, maxNameBytes)
	}
	doc := account.Document{Owner: e.dump.JID, Kind: key.kind, Node: key.node, ID: key.id, Updated: updated}
	if body != nil {
		var err error
		if doc.XML, err = body.stored(""); err != nil {
			return err
		}
	}
	if err := e.grow(len(doc.XML) + len(key.node) + len(key.id)); err != nil {
		return err
	}
	if i, known := e.documents[key]; known {
		e.dump.Documents[i] = doc
		e.omit(e.place, documentKinds[key.kind], 1, fmt.Sprintf("%s has %q twice; the later one is kept", documentKinds[key.kind], trim(key.node+" "+key.id)))
		return nil
	}
	if e.documents == nil {
		e.documents = map[documentKey]int{}
	}
	e.documents[key] = len(e.dump.Documents)
	e.dump.Documents = append(e.dump.Documents, doc)
	return nil
}

func (e *entry) addVCard(card *element, updated time.Time) error {
	if !card.is(nsVCard, "vCard") {
		return fmt.Errorf("a vCard is <%s xmlns=%q>", card.Name.Local, card.Name.Space)
	}
	return e.addDocument(documentKey{kind: account.VCard}, card, updated)
}

func (e *entry) addPrivate(el *element, updated time.Time) error {
	if ns := el.Name.Space; ns == "" || ns == nsPrivate { // XEP-0049 §2.1
		return fmt.Errorf("the private element <%s> has no namespace of its own", el.Name.Local)
	}
	if el.isEjabberdBan() { // it is not kept, since it would outlast "user reinstate"
		e.dump.Suspended = true
		return nil
	}
	return e.addDocument(documentKey{account.Private, el.Name.Space, el.Name.Local}, el, updated)
}

// addItem stores a PEP item, whose payload may be nil.
func (e *entry) addItem(node, id string, payload *element, updated time.Time) error {
	if node == "" || id == "" {
		return fmt.Errorf("an item of PEP node %q has no id, or no node", node)
	}
	return e.addDocument(documentKey{account.PEPItem, node, id}, payload, updated)
}

func (e *entry) addSubscription(node, subscriber string) error {
	if node == "" {
		return fmt.Errorf("the subscription of %s names no PEP node", subscriber)
	}
	jid, err := parseAddress(subscriber)
	if err != nil {
		return fmt.Errorf("subscriber of PEP node %q: %w", node, err)
	}
	return e.addDocument(documentKey{account.PEPSubscription, node, jid.String()}, nil, time.Time{})
}

// addAffiliation tells of one that is lost: a PEP node here has its owner and its access model, and no other list.
func (e *entry) addAffiliation(at place, node, jid, affiliation string) {
	if jid != e.dump.JID && affiliation != "none" {
		e.omit(at, kindAffiliations, 1, fmt.Sprintf("%s is no longer %q on PEP node %q", jid, affiliation, node))
	}
}

// finish makes an account whole once its source has no more to say, and drops what was needed to build it.
func (e *entry) finish(now time.Time) *entry {
	if e.dump == nil {
		return e
	}
	for _, doc := range e.dump.Documents {
		_, configured := e.documents[documentKey{kind: account.PEPNode, node: doc.Node}]
		if configured || doc.Kind != account.PEPItem && doc.Kind != account.PEPSubscription {
			continue
		}
		private := []form.Field{{Var: accessModel, Values: []string{"whitelist"}}, {Var: "pubsub#max_items", Values: []string{"max"}}}
		e.warn(e.place, fmt.Sprintf("PEP node %q has no configuration, and is now private to its owner", doc.Node))
		e.reject(e.place, kindNodes, e.addNodeWith(e.place, doc.Node, private))
	}
	for i := range e.dump.Documents {
		if doc := &e.dump.Documents[i]; doc.Updated.IsZero() {
			doc.Updated = now
		}
	}
	e.joinLog()
	e.contacts, e.documents, e.blocked = nil, nil, nil
	return cmp.Or(e.lost, e)
}
