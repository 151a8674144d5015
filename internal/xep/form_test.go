package xep_test

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

// refusedFor expects a stanza error whose text names its cause.
func refusedFor(t *testing.T, e xmpptest.Element, condition, cause string) {
	t.Helper()
	if refused(t, e, condition); !strings.Contains(e.Child("error", "text").Text, cause) {
		t.Fatalf("got %v, want a text about %s", e, cause)
	}
}

func TestPEPNamesTheFieldThatItRefuses(t *testing.T) { // XEP-0004 §4
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	publish(ana, "n", "a")
	for _, setting := range []string{"access_model=authorize", "max_items=0", "persist_items=perhaps", "title=a</value><value>b"} {
		field, _, _ := strings.Cut(setting, "=")
		for _, request := range []string{
			pubsub("<create node='new'/><configure>%s</configure>", form("node_config", setting)),
			owner("<configure node='n'>%s</configure>", form("node_config", setting)),
			publication("n", "b", note("b"), setting),
		} {
			refusedFor(t, ana.IQ("set", "", request), "not-acceptable", "pubsub#"+field)
		}
	}
	refusedFor(t, ana.IQ("set", "", owner("<configure node='n'>%s</configure>", form("publish-options"))), "not-acceptable", "FORM_TYPE")
	refused(t, ana.IQ("set", "", pubsub("<create node='new'/><configure>%s</configure>", form("node_config", "max_items=0", "access_model=authorize"))),
		"not-acceptable", "unsupported-access-model")
}

func TestPEPOffersAndDescribesItsConfiguration(t *testing.T) { // XEP-0060 §5.4, §8.2
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	ana.Set("", "<query xmlns='jabber:iq:roster'><item jid='ben@localhost'><group>Friends</group></item></query>")
	publish(ana, "n", "a", "title=Diary", "roster_groups_allowed=Gone")
	cancelled := strings.Replace(form("node_config", "title=Other"), "submit", "cancel", 1)
	ana.Set("", owner("<configure node='n'>%s</configure>", cancelled))
	refused(t, ana.IQ("set", "", owner("<configure node='n'/>")), "bad-request")

	const named = "<x xmlns='jabber:x:data' type='%s'><field var='FORM_TYPE' type='hidden'><value>" + nsPubSub + "#%s</value></field>" +
		"<field var='pubsub#title'><value>Diary</value></field><field var='pubsub#access_model'><value>presence</value></field>%s</x>"
	matches(t, ana.Get("", owner("<configure node='n'/>")).Child("pubsub", "configure", "x"), named, "form", "node_config",
		"<field var='pubsub#roster_groups_allowed' type='list-multi'><value>Gone</value><option><value>Friends</value></option><option><value>Gone</value></option></field>")
	matches(t, ana.Get("", "<query xmlns='"+nsInfo+"' node='n'/>").Child("query", "x"), named, "result", "meta-data", "")
}
