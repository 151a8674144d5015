package pep

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza/form"
)

const maxItems = 1000 // what "max" stands for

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

var on = []string{"1"}

var nodeConfig = form.Schema{Name: ns + "#node_config", Rules: []form.Rule{
	{Var: accessModel, Type: form.List, Label: "Who may read", Default: []string{"presence"},
		Options: form.Options("open", "presence", "roster", "whitelist")},
	{Var: rosterGroups, Type: form.ListMulti, Label: "Roster groups that may read", MaxBytes: 4 * maxName},
	{Var: itemLimit, Type: form.Text, Label: "Items to keep", Default: []string{"1"}, Parse: parseItemLimit},
	{Var: persistItems, Type: form.Boolean, Label: "Keep items", Default: on},
	{Var: sendLast, Type: form.List, Label: "When to send the last item", Default: []string{"on_sub_and_presence"},
		Options: form.Options("never", "on_sub", "on_sub_and_presence")},
	{Var: deliverNotifications, Type: form.Boolean, Label: "Send notifications", Default: on},
	{Var: deliverPayloads, Type: form.Boolean, Label: "Put payloads in notifications", Default: on},
	{Var: notifyRetract, Type: form.Boolean, Label: "Notify when an item is retracted", Default: on},
	{Var: notifyDelete, Type: form.Boolean, Label: "Notify when the node is deleted", Default: on},
	{Var: "pubsub#title", Type: form.Text, Label: "Title"},
	{Var: "pubsub#description", Type: form.Text, Label: "Description"},
	{Var: "pubsub#type", Type: form.Text, Label: "Type of the payloads"},
}}

var publishOptions = form.Schema{Name: ns + "#publish-options", Rules: nodeConfig.Rules} // §7.1.5

func parseItemLimit(value string) (string, error) {
	switch n, _ := strconv.Atoi(value); { // 0 for what is no number
	case value == "max" || n >= maxItems:
		return "max", nil
	case n > 0:
		return strconv.Itoa(n), nil
	}
	return "", errors.New("must be a positive number, or max")
}

// config holds the fields that were set, each in one spelling. The others have their defaults.
type config form.Values

func (c config) values(name string) []string { return nodeConfig.Get(c, name) }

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

// storedConfig reads a node. One whose access model cannot be understood, as after an import, is private.
func storedConfig(node *account.Document) config {
	x, err := router.Parse(node.XML)
	stored := nodeConfig.Read(x)
	if err != nil || stored.Refused(accessModel) {
		stored.Values[accessModel] = []string{"whitelist"}
	}
	return stored.Values
}

func (c config) document(node string) account.Document {
	return account.Document{Kind: account.PEPNode, Node: node, XML: nodeConfig.Submit(c).Append(nil)}
}

// form is what the owner fills in (§8.2).
func (c config) form(owner *account.Snapshot) []byte {
	groups := slices.Clone(c[rosterGroups])
	for item := range owner.Items {
		groups = slices.AppendSeq(groups, item.Groups)
	}
	slices.Sort(groups)
	blank := nodeConfig.Blank(c)
	blank.Field(rosterGroups).Options = form.Options(slices.Compact(groups)...)
	return blank.Append(nil)
}

// metadata is what service discovery tells of a node (§5.4).
func (c config) metadata() []byte {
	result := form.Form{Type: form.Result, Name: ns + "#meta-data"}
	for _, name := range []string{"pubsub#title", "pubsub#description", "pubsub#type", accessModel, itemLimit} {
		if values := c.values(name); len(values) > 0 {
			result.Add(name, values...)
		}
	}
	return result.Append(nil)
}
