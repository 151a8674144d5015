package population

import (
	"crypto/sha1"
	"fmt"
	"strconv"
)

// Nodes are the PEP nodes of a phone's account, each with the item of account i.
var Nodes = [...]struct {
	Name string
	Open bool // to strangers too
	Item func(i int) (id, payload string)
}{
	{Name: "urn:xmpp:avatar:metadata", Item: func(i int) (string, string) { // XEP-0084 §4.2
		id := fmt.Sprintf("%x", sha1.Sum([]byte(strconv.Itoa(i))))
		return id, "<metadata xmlns='urn:xmpp:avatar:metadata'><info id='" + id + "' bytes='11800' type='image/jpeg' width='192' height='192'/></metadata>"
	}},
	{Name: "http://jabber.org/protocol/nick", Item: func(i int) (string, string) { // XEP-0172 §4.4
		return "current", fmt.Sprintf("<nick xmlns='http://jabber.org/protocol/nick'>Phone user %d</nick>", i)
	}},
	{Name: "eu.siacs.conversations.axolotl.devicelist", Open: true, Item: func(i int) (string, string) { // XEP-0384 0.3, which clients use
		return "current", fmt.Sprintf("<list xmlns='eu.siacs.conversations.axolotl'><device id='%d'/><device id='%d'/></list>", 1_000_000_000+i, 2_000_000_000-i)
	}},
}
