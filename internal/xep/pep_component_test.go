package xep_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

const (
	gateway = "gate.localhost"
	romeo   = "romeo@" + gateway
	tybalt  = "tybalt@" + gateway
)

// withGateway starts a server where ana has romeo in that state, and connects his component.
func withGateway(t *testing.T, state account.State, options ...xmpptest.Option) (*xmpptest.Server, *xmpptest.Client) {
	t.Helper()
	srv := xmpptest.Start(t, append(options, xmpptest.Components(gateway), listing("ana", romeo, state))...)
	return srv, srv.Component(gateway)
}

func listing(who, contact string, state account.State) xmpptest.Option {
	return xmpptest.Account(who, func(d *account.Dump) {
		d.Contacts = append(d.Contacts, account.Contact{JID: contact, State: state | account.Listed})
	})
}

// showCaps has an address of a component tell ana its capabilities. It returns the server's question, if there is one.
func showCaps(gate *xmpptest.Client, from, hash, ver string) (question xmpptest.Element) {
	gate.Send("<presence from='%s' to='ana@localhost'><c xmlns='http://jabber.org/protocol/caps' node='test' hash='%s' ver='%s'/></presence>", from, hash, ver)
	gate.Sync()
	if slices.ContainsFunc(gate.Inbox, func(e xmpptest.Element) bool { return e.Matches(capsQuery) }) {
		question = gate.Await(capsQuery)
	}
	return question
}

func answerCaps(gate *xmpptest.Client, question xmpptest.Element, info string) {
	gate.Send("<iq type='result' from='%s' to='localhost' id='%s'>%s</iq>", question.Attr["to"], question.Attr["id"], info)
	gate.Sync()
}

// showInterest is both, and reports whether the server asked.
func showInterest(gate *xmpptest.Client, from string, nodes ...string) (asked bool) {
	ver, info := interest(nodes...)
	question := showCaps(gate, from, "sha-1", ver)
	if question.Exists() {
		answerCaps(gate, question, info)
	}
	return question.Exists()
}

// notified has ana publish an item, and returns the addresses of the component that are told, sorted. It leaves out
// last items, which may come at any time.
func notified(ana, gate *xmpptest.Client, node string, options ...string) string {
	publish(ana, node, "new", options...)
	return recipients(gate)
}

func recipients(gate *xmpptest.Client) string {
	var to []string
	for _, e := range gate.Drain() {
		if e.Child("event").Exists() && !e.Child("delay").Exists() {
			to = append(to, e.Attr["to"])
		}
	}
	slices.Sort(to)
	return strings.Join(to, " ")
}

// askAs is a request from an address of a component to ana's account.
func askAs(gate *xmpptest.Client, from, typ, payload string) xmpptest.Element {
	gate.Send("<iq type='%s' id='as' from='%s' to='ana@localhost'>%s</iq>", typ, from, payload)
	return gate.Await("<iq id='as' from='ana@localhost' to='%s'/>", from)
}

func subscribeAs(t *testing.T, gate *xmpptest.Client, verb, jid string) {
	t.Helper()
	matches(t, askAs(gate, jid, "set", pubsub("<%s node='mood' jid='%s'/>", verb, jid)), "<iq type='result'/>")
}

func awaitLast(t *testing.T, gate *xmpptest.Client, to, node, id string) {
	t.Helper()
	last := gate.Await("<message/>")
	matches(t, last, "%s", news("ana", node, id))
	matches(t, last, "<message to='%s'><delay xmlns='urn:xmpp:delay'/></message>", to)
}

func TestPEPGoesToTheBareJIDOfAContactWithoutCapabilities(t *testing.T) { // XEP-0163 §4.3.2
	srv, gate := withGateway(t, account.From, listing("ana", tybalt, account.To), listing("ana", "far@elsewhere.example", account.Both))
	ana := srv.Online("ana")
	gate.Send("<presence from='%s/phone' to='ana@localhost'/>", romeo)
	publish(ana, "mood", "glad")
	matches(t, gate.Await("<message to='%s'/>", romeo), "%s", news("ana", "mood", "glad"))
	equal(t, "others", recipients(gate), "")
	ana.Set("", pubsub("<retract node='mood'><item id='glad'/></retract>"))
	gate.Await(event("ana", "<items node='mood'><retract id='glad'/></items>"))

	large := publication("picture", "face", note(strings.Repeat("x", 8<<10)))
	ana.Set("", large)
	equal(t, "a large item", recipients(gate), "")
	showInterest(gate, romeo+"/phone", "picture")
	ana.Set("", large)
	equal(t, "a large item that is asked for", recipients(gate), romeo+"/phone")
	ana.Never("<message/>")
}

func TestPEPFollowsTheCapabilitiesOfAContactsResources(t *testing.T) { // XEP-0163 §4.3.2
	srv, gate := withGateway(t, account.Both)
	ana := srv.Online("ana")
	equal(t, "asked", showInterest(gate, romeo+"/a", "mood"), true)
	equal(t, "asked about the same hash", showInterest(gate, romeo+"/b", "mood"), false)
	showInterest(gate, romeo+"/c", "tune")
	gate.Send("<presence from='%s/a' to='ana@localhost'><show>away</show></presence>", romeo) // XEP-0115 §8.4
	gate.Sync()
	equal(t, "mood", notified(ana, gate, "mood"), romeo+"/a "+romeo+"/b")
	equal(t, "what none wants", notified(ana, gate, "place"), "")

	showInterest(gate, romeo+"/b", "tune")
	equal(t, "after a change", notified(ana, gate, "tune"), romeo+"/b "+romeo+"/c")
	for _, step := range []struct{ leaves, told string }{{romeo + "/c", romeo + "/b"}, {romeo, romeo}} {
		gate.Send("<presence from='%s' to='ana@localhost' type='unavailable'/>", step.leaves)
		gate.Sync()
		equal(t, "without "+step.leaves, notified(ana, gate, "tune"), step.told)
	}

	showInterest(gate, romeo+"/back", "tune")
	gate.Close()
	ana.Await("<presence from='%s/back' type='unavailable'/>", romeo)
	publish(ana, "tune", "unheard")
	ana.Never("<message/>")
	equal(t, "after the component was away", notified(ana, srv.Component(gateway), "tune"), romeo)
}

func TestPEPForAComponentObeysAccessBlockingAndInvisibility(t *testing.T) { // XEP-0163 §4.3.3, XEP-0186
	srv, gate := withGateway(t, account.From, xmpptest.Account("ana", func(d *account.Dump) {
		d.Contacts = append(d.Contacts, account.Contact{JID: tybalt, State: account.From | account.Listed, Groups: []string{"Kin"}})
	}))
	ana := srv.Online("ana")
	showInterest(gate, romeo+"/a", "mood", "secret", "family")
	equal(t, "whitelist", notified(ana, gate, "secret", "access_model=whitelist"), "")
	equal(t, "roster", notified(ana, gate, "family", "access_model=roster", "roster_groups_allowed=Kin"), tybalt)
	for blocked, told := range map[string]string{romeo + "/a": tybalt, tybalt: romeo + "/a", gateway: ""} {
		block(ana, "block", blocked)
		equal(t, "blocking "+blocked, notified(ana, gate, "mood"), told)
		block(ana, "unblock", blocked)
	}

	subscribeAs(t, gate, "subscribe", tybalt)
	ana.Set("", hide)
	equal(t, "invisible", notified(ana, gate, "mood"), "")
	ana.Set("", reveal)
	ana.Send("<presence/>")
	for _, to := range []string{romeo + "/a", tybalt} {
		gate.AwaitFunc("what was withheld", func(e xmpptest.Element) bool {
			return e.Attr["to"] == to && e.Matches(news("ana", "mood", "new")) && !e.Child("delay").Exists()
		})
	}
}

func TestPEPSubscriptionsOfAComponent(t *testing.T) { // XEP-0163 §4.3.2
	srv, gate := withGateway(t, account.From)
	ana := srv.Online("ana")
	publish(ana, "mood", "glad", "access_model=open")
	gate.Drain()
	for _, stranger := range []string{tybalt, tybalt + "/a", gateway} {
		subscribeAs(t, gate, "subscribe", stranger)
		gate.Await("<message to='%s'><delay xmlns='urn:xmpp:delay'/></message>", stranger)
		equal(t, "a stranger", notified(ana, gate, "mood"), strings.Join(slices.Sorted(slices.Values([]string{romeo, stranger})), " "))
		subscribeAs(t, gate, "unsubscribe", stranger)
	}
	subscribeAs(t, gate, "subscribe", romeo+"/a")
	equal(t, "a contact's resource", notified(ana, gate, "mood"), romeo+"/a")
	showInterest(gate, romeo+"/a", "mood")
	showInterest(gate, romeo+"/b", "mood")
	equal(t, "with capabilities too", notified(ana, gate, "mood"), romeo+"/a "+romeo+"/b")
	subscribeAs(t, gate, "unsubscribe", romeo+"/a")
	subscribeAs(t, gate, "subscribe", romeo)
	equal(t, "a contact's bare JID", notified(ana, gate, "mood"), romeo)
}

func TestLastItemsForAComponent(t *testing.T) { // XEP-0163 §4.3.4
	srv, gate := withGateway(t, account.From)
	ana := srv.Online("ana")
	publish(ana, nsNick, "Ana") // in the snapshot
	publish(ana, "mood", "glad")
	publish(ana, "a-secret", "hush", "access_model=whitelist")
	publish(ana, "b-quiet", "hush", "send_last_published_item=never")
	ana.Close()
	gate.Drain()

	showInterest(gate, romeo+"/a", nsNick)
	awaitLast(t, gate, romeo+"/a", nsNick, "Ana")
	showInterest(gate, romeo+"/a", nsNick)
	showInterest(gate, tybalt+"/a", nsNick)
	showInterest(gate, romeo+"/a", "a-secret", "b-quiet", nsNick, "mood") // they are sent in this order
	awaitLast(t, gate, romeo+"/a", "mood", "glad")

	gate.Send("<presence from='%s/a' to='ana@localhost' type='unavailable'/>", romeo)
	showInterest(gate, romeo+"/a", nsNick)
	awaitLast(t, gate, romeo+"/a", nsNick, "Ana")
	gate.Never("<message/>")
}

func TestLastItemsForANewContactAtAComponent(t *testing.T) { // XEP-0163 §4.3.4
	const request, approval = "<presence type='subscribe' from='" + romeo + "' to='ana@localhost'/>", "<presence type='subscribed' to='" + romeo + "'/>"
	for _, inAdvance := range []bool{false, true} {
		t.Run(fmt.Sprint("approved in advance: ", inAdvance), func(t *testing.T) {
			srv, gate := withGateway(t, account.To)
			ana := srv.Online("ana")
			publish(ana, "mood", "glad")
			publish(ana, "tune", "hum")
			showInterest(gate, romeo+"/a", "mood")
			gate.Never("<message/>")
			if inAdvance { // RFC 6121 §3.4
				ana.Send(approval)
				ana.Close()
				gate.Send(request)
			} else {
				gate.Send(request)
				ana.Await("<presence type='subscribe'/>")
				ana.Send(approval)
			}
			awaitLast(t, gate, romeo+"/a", "mood", "glad")
			gate.Send(request) // which changes nothing
			gate.Sync()
			showInterest(gate, romeo+"/a", "mood", "tune")
			awaitLast(t, gate, romeo+"/a", "tune", "hum")
		})
	}
}

func TestCapsOfAComponentAreVerified(t *testing.T) { // XEP-0115 §5.4
	srv, gate := withGateway(t, account.From, listing("ana", tybalt, account.From))
	ana := srv.Online("ana")
	ver, info := interest("mood")
	_, other := interest("mood", "tune")
	equal(t, "a stranger is asked", showCaps(gate, "paris@"+gateway+"/a", "sha-1", ver).Exists(), false)

	question := showCaps(gate, romeo+"/a", "sha-1", ver)
	matches(t, question, "<iq to='%s/a'><query xmlns='%s' node='test#%s'/></iq>", romeo, nsInfo, ver)
	answerCaps(gate, question, other)
	equal(t, "asked again", showCaps(gate, romeo+"/a", "sha-1", ver).Exists(), false)
	equal(t, "after a wrong answer", notified(ana, gate, "mood"), romeo+" "+tybalt)
	answerCaps(gate, showCaps(gate, tybalt+"/a", "sha-1", ver), info)
	equal(t, "after a right one", notified(ana, gate, "mood"), romeo+"/a "+tybalt+"/a")
	equal(t, "a client is asked", announce(ana, "sha-1", ver, info), false)

	answerCaps(gate, showCaps(gate, romeo+"/a", "md2", "same"), other)
	answerCaps(gate, showCaps(gate, tybalt+"/a", "md2", "same"), info)
	equal(t, "a hash that cannot be verified", notified(ana, gate, "tune"), romeo+"/a")
}

func TestComponentReadsAnAccountAsAClientDoes(t *testing.T) {
	srv, gate := withGateway(t, account.Both, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana := srv.Online("ana")
	ana.Set("", vCard("<FN>Ana</FN>"+photo("face")))
	publish(ana, "mood", "glad")
	publish(ana, "secret", "hush", "access_model=whitelist")
	mood := pubsub("<items node='mood'/>")
	for from, peer := range map[string]*xmpptest.Client{romeo + "/a": srv.Login("ben"), tybalt: srv.Login("dan")} {
		for _, query := range []string{
			mood, pubsub("<items node='secret'/>"), pubsub("<items node='%s'/>", nsMetadata), pubsub("<items node='urn:xmpp:avatar:data'/>"),
			vCardQuery, infoQuery, itemsQuery, "<query xmlns='" + nsInfo + "' node='mood'/>",
		} {
			answer := askAs(gate, from, "get", query)
			answer.Attr = nil
			equal(t, from+" asks "+query, answer.String(), answers(peer, "ana@localhost", query))
		}
	}
	equal(t, "items", attributes(askAs(gate, romeo, "get", mood).Child("pubsub", "items"), "id"), "glad")
	refused(t, askAs(gate, tybalt, "get", mood), "not-authorized")
	matches(t, askAs(gate, tybalt, "get", vCardQuery), "<iq>%s</iq>", vCard(photo("face")))

	for _, change := range []string{
		publication("mood", "cross", note("cross")), pubsub("<create node='new'/>"), pubsub("<retract node='mood'><item id='glad'/></retract>"),
		owner("<configure node='mood'>%s</configure>", form("node_config", "access_model=open")),
		owner("<purge node='mood'/>"), owner("<delete node='mood'/>"), vCard(""),
	} {
		refused(t, askAs(gate, romeo, "set", change), "forbidden")
	}
	refused(t, askAs(gate, romeo, "get", owner("<configure node='mood'/>")), "forbidden")
	block(ana, "block", gateway)
	refused(t, askAs(gate, romeo, "get", mood), "service-unavailable")
}
