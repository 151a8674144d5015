package xep_test

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const (
	nsInfo   = "http://jabber.org/protocol/disco#info"
	nsItems  = "http://jabber.org/protocol/disco#items"
	nsPubSub = "http://jabber.org/protocol/pubsub"
	nsOwner  = nsPubSub + "#owner"
	nsEvent  = nsPubSub + "#event"

	infoQuery  = "<query xmlns='" + nsInfo + "'/>"
	itemsQuery = "<query xmlns='" + nsItems + "'/>"
	lastQuery  = "<query xmlns='jabber:iq:last'/>"
	vCardQuery = "<vCard xmlns='vcard-temp'/>"
)

func matches(t *testing.T, e xmpptest.Element, pattern string, args ...any) {
	t.Helper()
	if pattern = fmt.Sprintf(pattern, args...); !e.Matches(pattern) {
		t.Fatalf("got %v\nwant %s", e, pattern)
	}
}

// refused expects a stanza error, and a child of it for each further condition.
func refused(t *testing.T, e xmpptest.Element, condition string, more ...string) {
	t.Helper()
	if e.Condition() != condition || slices.ContainsFunc(more, func(name string) bool { return !e.Child("error", name).Exists() }) {
		t.Fatalf("got %v, want %s %v", e, condition, more)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// attributes lists one attribute of those children that have it.
func attributes(e xmpptest.Element, name string) string {
	var values []string
	for _, child := range e.Children {
		if value, found := child.Attr[name]; found {
			values = append(values, value)
		}
	}
	return strings.Join(values, " ")
}

func quota(bytes int) xmpptest.Option {
	return xmpptest.Limits(func(l *limits.Limits) { l.StoredBytes = bytes })
}

func blocks(who, whom string) xmpptest.Option {
	return xmpptest.Account(who, func(d *account.Dump) { d.Blocked = append(d.Blocked, xmpptest.JID(whom)) })
}

func block(c *xmpptest.Client, verb, jid string) {
	c.Set("", "<"+verb+" xmlns='urn:xmpp:blocking'><item jid='"+jid+"'/></"+verb+">")
}

func chat(c *xmpptest.Client, to, body string) {
	c.Send("<message type='chat' to='%s'><body>%s</body></message>", to, body)
}

// interest is the capabilities of a client that wants to hear of nodes (XEP-0115 §5.1).
func interest(nodes ...string) (ver, info string) {
	text := "client/pc//<"
	for _, node := range slices.Sorted(slices.Values(nodes)) {
		text += node + "+notify<"
		info += "<feature var='" + node + "+notify'/>"
	}
	sum := sha1.Sum([]byte(text))
	return base64.StdEncoding.EncodeToString(sum[:]), "<query xmlns='" + nsInfo + "'><identity category='client' type='pc'/>" + info + "</query>"
}

const capsQuery = "<iq type='get' from='localhost'>" + infoQuery + "</iq>"

// announce sends presence with capabilities, and reports whether the server asked what they mean.
func announce(c *xmpptest.Client, hash, ver, info string) (asked bool) {
	c.Send("<presence><c xmlns='http://jabber.org/protocol/caps' node='test' hash='%s' ver='%s'/></presence>", hash, ver)
	c.Sync()
	if asked = slices.ContainsFunc(c.Inbox, func(e xmpptest.Element) bool { return e.Matches(capsQuery) }); asked {
		c.Send("<iq type='result' to='localhost' id='%s'>%s</iq>", c.Await(capsQuery).Attr["id"], info)
		c.Sync()
	}
	return asked
}

// wanting is an available client that wants to hear of nodes.
func wanting(e xmpptest.Endpoint, who string, nodes ...string) *xmpptest.Client {
	c := e.Login(who)
	ver, info := interest(nodes...)
	announce(c, "sha-1", ver, info)
	return c
}

func pubsub(format string, args ...any) string {
	return "<pubsub xmlns='" + nsPubSub + "'>" + fmt.Sprintf(format, args...) + "</pubsub>"
}

func owner(format string, args ...any) string {
	return "<pubsub xmlns='" + nsOwner + "'>" + fmt.Sprintf(format, args...) + "</pubsub>"
}

// form takes settings such as "access_model=open".
func form(formType string, settings ...string) string {
	xml := "<x xmlns='jabber:x:data' type='submit'><field var='FORM_TYPE' type='hidden'><value>" + nsPubSub + "#" + formType + "</value></field>"
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		xml += "<field var='pubsub#" + name + "'><value>" + value + "</value></field>"
	}
	return xml + "</x>"
}

func publication(node, id, payload string, options ...string) string {
	var extra string
	if options != nil {
		extra = "<publish-options>" + form("publish-options", options...) + "</publish-options>"
	}
	return pubsub("<publish node='%s'><item id='%s'>%s</item></publish>%s", node, id, payload, extra)
}

func note(text string) string { return "<note xmlns='test:note'>" + text + "</note>" }

// publish makes an item whose text is its id.
func publish(c *xmpptest.Client, node, id string, options ...string) {
	c.Set("", publication(node, id, note(id), options...))
}

func event(from, child string) string {
	return "<message type='headline' from='" + xmpptest.JID(from) + "'><event xmlns='" + nsEvent + "'>" + child + "</event></message>"
}

// news is the notification of an item that publish made.
func news(from, node, id string) string {
	return event(from, "<items node='"+node+"'><item id='"+id+"'>"+note(id)+"</item></items>")
}

func itemIDs(c *xmpptest.Client, to, node string) string {
	return attributes(c.Get(to, pubsub("<items node='%s'/>", node)).Child("pubsub", "items"), "id")
}

// answers is all that a client can learn about an address by asking, without ids and addresses.
func answers(c *xmpptest.Client, jid string, payloads ...string) string {
	var all []string
	for _, payload := range payloads {
		answer := c.IQ("get", jid, payload)
		answer.Attr = nil
		all = append(all, answer.String())
	}
	return strings.Join(all, "\n")
}
