package pep

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsForm   = "jabber:x:data"
	maxItems = 1000 // what "max" stands for
)

// The fields of a node's configuration that the server acts on (§16.4.4).
const (
	accessModel          = "pubsub#access_model"
	rosterGroups         = "pubsub#roster_groups_allowed"
	itemLimit            = "pubsub#max_items"
	persistItems         = "pubsub#persist_items"
	sendLast             = "pubsub#send_last_published_item"
	deliverNotifications = "pubsub#deliver_notifications"
	deliverPayloads      = "pubsub#deliver_payloads"
	notifyRetract        = "pubsub#notify_retract"
	notifyDelete         = "pubsub#notify_delete"
)

type field struct {
	name, typ, label, fallback string
	options                    []string
}

var fields = []field{
	{accessModel, "list-single", "Who may read", "presence", []string{"open", "presence", "roster", "whitelist"}},
	{rosterGroups, "list-multi", "Roster groups that may read", "", nil},
	{itemLimit, "text-single", "Items to keep", "1", nil},
	{persistItems, "boolean", "Keep items", "1", nil},
	{sendLast, "list-single", "When to send the last item", "on_sub_and_presence", []string{"never", "on_sub", "on_sub_and_presence"}},
	{deliverNotifications, "boolean", "Send notifications", "1", nil},
	{deliverPayloads, "boolean", "Put payloads in notifications", "1", nil},
	{notifyRetract, "boolean", "Notify when an item is retracted", "1", nil},
	{notifyDelete, "boolean", "Notify when the node is deleted", "1", nil},
	{"pubsub#title", "text-single", "Title", "", nil},
	{"pubsub#description", "text-single", "Description", "", nil},
	{"pubsub#type", "text-single", "Type of the payloads", "", nil},
}

func fieldNamed(name string) *field {
	if i := slices.IndexFunc(fields, func(f field) bool { return f.name == name }); i >= 0 {
		return &fields[i]
	}
	return nil
}

// config holds the fields that were set, each in one spelling. The others have their defaults.
type config map[string][]string

func (c config) values(name string) []string {
	if values, set := c[name]; set {
		return values
	}
	return strings.Fields(fieldNamed(name).fallback)
}

func (c config) get(name string) string { return strings.Join(c.values(name), "") }
func (c config) is(name string) bool    { return c.get(name) == "1" }

// capacity is how many items the node keeps.
func (c config) capacity() int {
	if !c.is(persistItems) {
		return 0
	}
	if n, err := strconv.Atoi(c.get(itemLimit)); err == nil {
		return n
	}
	return maxItems
}

func boolean(text string) (value, ok bool) {
	value = text == "1" || text == "true"
	return value, value || text == "0" || text == "false"
}

// normalise reports false if the field cannot take the values.
func (f *field) normalise(values []string) ([]string, bool) {
	values = slices.DeleteFunc(values, func(v string) bool { return v == "" })
	if f.typ == "list-multi" {
		slices.Sort(values)
		return slices.Compact(values), len(strings.Join(values, " ")) <= 4*maxName
	}
	if len(values) != 1 {
		return nil, len(values) == 0
	}
	value := strings.TrimSpace(values[0])
	switch {
	case f.typ == "boolean":
		on, ok := boolean(value)
		if on {
			return []string{"1"}, ok
		}
		return []string{"0"}, ok
	case f.options != nil:
		return []string{value}, slices.Contains(f.options, value)
	case f.name == itemLimit:
		n, err := strconv.Atoi(value)
		if value == "max" || n >= maxItems {
			return []string{"max"}, true
		}
		return []string{strconv.Itoa(n)}, err == nil && n > 0
	}
	return values, len(value) <= maxName
}

// readForm returns the fields of a form that are known and valid, and names the first unknown and the first invalid one.
func readForm(form xmlstream.Element, formType string) (c config, unknown, invalid string) {
	c = config{}
	for el := range form.Children() {
		if !el.Is(nsForm, "field") {
			continue
		}
		var values []string
		for value := range el.Children() {
			if value.Is(nsForm, "value") {
				values = append(values, value.Text())
			}
		}
		name := el.AttrString("var")
		f, ok := fieldNamed(name), true
		switch {
		case name == "FORM_TYPE":
			ok = slices.Equal(values, []string{ns + formType})
		case f == nil && unknown == "":
			unknown = name
		case f != nil:
			if values, ok = f.normalise(values); ok && (len(values) > 0 || f.fallback == "") {
				c[name] = values
			}
		}
		if !ok && (invalid == "" || name == accessModel) {
			invalid = name
		}
	}
	return c, unknown, invalid
}

func errInvalid(name string) error {
	return stanza.ErrNotAcceptable.Because(fmt.Sprintf("The field %s cannot have that value", name))
}

// storedConfig reads a node. One whose access model cannot be understood, as after an import, is private.
func storedConfig(node *account.Document) config {
	form, err := router.Parse(node.XML)
	c, _, invalid := readForm(form, "#node_config")
	if err != nil || invalid == accessModel {
		c[accessModel] = []string{"whitelist"}
	}
	return c
}

func (c config) document(node string) account.Document {
	xml := formType("#node_config")
	for _, f := range fields {
		if values := c[f.name]; len(values) > 0 {
			xml = append(xml, element("field", texts("value", values), "var", f.name)...)
		}
	}
	return account.Document{Kind: account.PEPNode, Node: node, XML: element("x", xml, "xmlns", nsForm, "type", "submit")}
}

// form is what the owner fills in (§8.2).
func (c config) form(owner *account.Snapshot) []byte {
	xml := formType("#node_config")
	for _, f := range fields {
		if f.name == rosterGroups {
			f.options = slices.Clone(c[rosterGroups])
			for item := range owner.Items {
				f.options = slices.AppendSeq(f.options, item.Groups)
			}
			slices.Sort(f.options)
			f.options = slices.Compact(f.options)
		}
		children := texts("value", c.values(f.name))
		for _, option := range f.options {
			children = append(children, element("option", stanza.AppendText(nil, "value", option))...)
		}
		xml = append(xml, element("field", children, "var", f.name, "type", f.typ, "label", f.label)...)
	}
	return element("x", xml, "xmlns", nsForm, "type", "form")
}

func formType(suffix string) []byte {
	return element("field", stanza.AppendText(nil, "value", ns+suffix), "var", "FORM_TYPE", "type", "hidden")
}

func texts(name string, values []string) (xml []byte) {
	for _, value := range values {
		xml = stanza.AppendText(xml, name, value)
	}
	return xml
}
