package transfer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
	"xmppd/internal/xmlstream"
)

const accessModel = "pubsub#access_model"

// addNode stores a PEP node's configuration. It mends the XML in place, so that whatever else another server put in
// the form is there to export again.
func (e *entry) addNode(at place, node string, x *element) error {
	if node == "" {
		return errors.New("a PEP node has no name")
	}
	x.dropEmptyFields()
	for _, field := range x.children {
		if field.attr("var") != accessModel {
			continue
		}
		value := field.child(form.NS, "value")
		if model := trim(value.content()); !slices.Contains([]string{"open", "presence", "roster", "whitelist"}, model) {
			value.children = []*element{{text: "whitelist"}}
			e.warn(at, fmt.Sprintf("PEP node %q has the access model %q, and is now private to its owner", node, model))
		}
	}
	return e.addDocument(documentKey{kind: account.PEPNode, node: node}, x, time.Time{})
}

// addNodeWith is addNode for a source that has no form.
func (e *entry) addNodeWith(at place, node string, fields []form.Field) error {
	config := form.Form{Type: form.Submit, Name: nsPubSub + "#node_config", Fields: fields}
	x, err := parseElement(string(config.Append(nil)), "")
	if err != nil {
		return fmt.Errorf("the options of PEP node %q: %w", node, err)
	}
	return e.addNode(at, node, x)
}

// dropEmptyFields removes the fields that Prosody writes for settings that have their default.
func (el *element) dropEmptyFields() {
	el.children = slices.DeleteFunc(el.children, func(field *element) bool {
		return !field.is(form.NS, "field") || field.child(form.NS, "value") == nil
	})
}

// isOpen reports whether anyone may read a node that addNode has stored, and so has no empty fields.
func isOpen(node account.Document) (bool, error) {
	x, err := new(xmlstream.Tree).Parse(node.XML, stanza.NSClient, xmlstream.Limits{})
	for field := range form.Entries(x) {
		if field.Var() == accessModel && trim(field.Values()[0]) == "open" {
			return true, nil
		}
	}
	return false, err
}
