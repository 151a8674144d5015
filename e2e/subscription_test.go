package e2e

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

// The states of RFC 6121 appendix A.1.
var states = map[string]account.State{
	"None": 0, "None+Out": account.PendingOut, "None+In": account.PendingIn, "None+Out+In": account.PendingOut | account.PendingIn,
	"To": account.To, "To+In": account.To | account.PendingIn,
	"From": account.From, "From+Out": account.From | account.PendingOut, "Both": account.Both,
}

// The sender's new state, from tables 2 to 5. A state that is not listed does not change.
var transitions = map[string]map[string]string{
	"subscribe":    {"None": "None+Out", "None+In": "None+Out+In", "From": "From+Out"},
	"unsubscribe":  {"None+Out": "None", "None+Out+In": "None+In", "To": "None", "To+In": "None+In", "From+Out": "From", "Both": "From"},
	"subscribed":   {"None+In": "From", "None+Out+In": "From+Out", "To+In": "Both"},
	"unsubscribed": {"None+In": "None", "None+Out+In": "None+Out", "To+In": "To", "From": "None", "From+Out": "None+Out", "Both": "To"},
}

// itemFor is the attributes of the roster item that shows s.
func itemFor(s account.State) string {
	subscription := map[account.State]string{0: "none", account.To: "to", account.From: "from", account.Both: "both"}
	ask := "!"
	if s.Has(account.PendingOut) {
		ask = "subscribe"
	}
	return fmt.Sprintf("subscription='%s' ask='%s'", subscription[s&account.Both], ask)
}

// Both users are local, so the contact's state mirrors the sender's, and tables 6 to 9 come down to this:
// a stanza is delivered exactly when it changes the state.
func TestSubscriptionTables(t *testing.T) { // RFC 6121 appendix A
	name := func(side, kind, state string) string { return strings.ToLower(side + "." + kind + "." + state) }
	var options []xmpptest.Option
	for kind := range transitions {
		for state, bits := range states {
			options = append(options, xmpptest.Related(name("ana", kind, state), name("ben", kind, state), bits))
		}
	}
	srv := start(t, options...)
	for kind, table := range transitions {
		for state, before := range states {
			t.Run(kind+" in "+state, func(t *testing.T) {
				after := before
				if next, changes := table[state]; changes {
					after = states[next]
				}
				at := srv.In(t)
				ana, ben := at.Online(name("ana", kind, state)), at.Online(name("ben", kind, state))
				for c, waiting := range map[*xmpptest.Client]account.State{ana: account.PendingIn, ben: account.PendingOut} {
					if before.Has(waiting) { // it is read from the database, so it may come after a ping's answer
						c.Await(`<presence type='subscribe'/>`)
					}
				}
				ana.Drain()
				ben.Drain()
				ana.Send(`<presence to='%s' type='%s'/>`, ben.Bare(), kind)
				ana.Sync()
				if after != before {
					ben.Await(`<presence from='%s' to='%s' type='%s'/>`, ana.Bare(), ben.Bare(), kind)
				}
				ben.Never(`<presence type='%s'/>`, kind)
				checkSide(t, at, ana, ben, before, after)
				checkSide(t, at, ben, ana, xmpptest.Mirror(before), xmpptest.Mirror(after))
			})
		}
	}
}

// checkSide checks what c was told of a change in its state towards other, and what a later login finds.
func checkSide(t *testing.T, at xmpptest.Endpoint, c, other *xmpptest.Client, before, after account.State) {
	t.Helper()
	if itemFor(before) != itemFor(after) {
		c.Await(rosterPush, itemFor(after))
	}
	switch {
	case after.Has(account.To) && !before.Has(account.To):
		c.Await(available, other.JID)
	case before.Has(account.To) && !after.Has(account.To):
		c.Await(gone, other.JID)
	}
	if !after.Has(account.To) {
		c.Never(available, other.JID)
	}

	later := at.Online(c.Bare())
	want(t, later.Roster()[other.Bare()], `<item xmlns='jabber:iq:roster' `+itemFor(after)+`/>`)
	if after.Has(account.PendingIn) {
		later.Await(`<presence type='subscribe' from='%s'/>`, other.Bare())
	}
	later.Never(`<presence type='subscribe'/>`)
	later.Close()
}

func TestRequestWaitsWithItsPayloadUntilAnswered(t *testing.T) { // RFC 6121 §3.1.3
	srv := start(t, xmpptest.Users("ana", "ben"))
	const payload = `<status>We met &amp; talked</status><nick xmlns='http://jabber.org/protocol/nick'>Ana</nick>`
	ana := srv.Online("ana/desk")
	ana.Send(`<presence to='ben@localhost/phone' type='subscribe'>` + payload + `</presence>`)
	ana.Await(rosterPush, `jid='ben@localhost' subscription='none' ask='subscribe'`)

	for range 2 {
		ben := srv.Login("ben")
		if items := ben.Roster(); len(items) > 0 {
			t.Errorf("a request alone made the roster item %v", items)
		}
		ben.Never(`<presence/>`)
		ben.Send(`<presence/>`)
		ben.Await(`<presence from='ana@localhost' type='subscribe'>` + payload + `</presence>`)
		ben.Close()
	}
	srv.Login("ben").Send(`<presence to='ana@localhost' type='unsubscribed'/>`)
	ana.Await(rosterPush, `jid='ben@localhost' subscription='none' ask='!'`)
	ben := srv.Online("ben")
	ben.Never(`<presence type='subscribe'/>`)
	if items := ben.Roster(); len(items) > 0 {
		t.Errorf("a refusal made the roster item %v", items)
	}
}

func TestApprovalComesBeforeItsPushAndPresence(t *testing.T) { // RFC 6121 §3.1.5, §3.1.6
	srv := start(t, xmpptest.Related("ana", "ben", account.PendingOut))
	ana, ben, laptop := srv.Online("ana/desk"), srv.Online("ben/phone"), srv.Online("ben/laptop")
	ana.Drain()
	ben.Send(`<presence to='ana@localhost' type='subscribed'/>`)
	ana.Await(available, ben.JID)
	ana.Await(available, laptop.JID)
	if len(ana.Inbox) != 2 {
		t.Fatalf("before the presence came %v", ana.Inbox)
	}
	want(t, ana.Inbox[0], `<presence type='subscribed'/>`)
	want(t, ana.Inbox[1], fmt.Sprintf(rosterPush, `subscription='to'`))
}

func TestPreApproval(t *testing.T) { // RFC 6121 §3.4
	srv := start(t, xmpptest.Users("ana", "ben", "cy"))
	ana, ben, cy := srv.Online("ana/desk"), srv.Online("ben/phone"), srv.Online("cy/tv")
	ana.Send(`<presence to='ben@localhost' type='subscribed'/><presence to='cy@localhost' type='subscribed'/>`)
	ana.Await(rosterPush, `jid='ben@localhost' subscription='none' approved='true'`)
	ana.Send(`<presence to='cy@localhost' type='unsubscribed'/>`)
	ana.Await(rosterPush, `jid='cy@localhost' approved='!'`)
	ben.Never(`<presence from='ana@localhost'/>`)
	cy.Never(`<presence from='ana@localhost'/>`)

	ben.Send(`<presence to='ana@localhost' type='subscribe'/>`)
	ben.Await(`<presence from='ana@localhost' type='subscribed'/>`)
	ben.Await(rosterPush, `jid='ana@localhost' subscription='to' ask='!'`)
	ben.Await(available, ana.JID)
	ana.Await(rosterPush, `jid='ben@localhost' subscription='from'`)
	ana.Never(`<presence type='subscribe'/>`)

	cy.Send(`<presence to='ana@localhost' type='subscribe'/>`)
	ana.Await(`<presence from='cy@localhost' type='subscribe'/>`)
	cy.Never(available, ana.JID)
}

func TestRequestThatWasPreApprovedIsPushedBeforeItsApproval(t *testing.T) { // RFC 6121 §3.1.2, §3.4.2
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, desk, phone := srv.Online("ana/desk"), srv.Online("ben/desk"), srv.Online("ben/phone")
	ana.Send(`<presence to='ben@localhost' type='subscribed'/>`)
	ana.Sync()
	desk.Set("", rosterItem(`<item jid='ana@localhost' name='Ana'/>`))
	desk.Drain()
	phone.Drain()

	desk.Send(`<presence to='ana@localhost' type='subscribe'/>`)
	for _, ben := range []*xmpptest.Client{desk, phone} {
		ben.Await(available, ana.JID)
		if len(ben.Inbox) != 3 {
			t.Fatalf("before the presence came %v", ben.Inbox)
		}
		want(t, ben.Inbox[0], fmt.Sprintf(rosterPush, `name='Ana' subscription='none' ask='subscribe'`))
		want(t, ben.Inbox[1], `<presence from='ana@localhost' type='subscribed'/>`)
		want(t, ben.Inbox[2], fmt.Sprintf(rosterPush, `name='Ana' subscription='to' ask='!'`))
	}

	// A client that was cut off after the first push is not told that its roster is current (§2.6.3).
	again := desk.Get("", `<query xmlns='jabber:iq:roster' ver='`+desk.Inbox[0].Child("query").Attr["ver"]+`'/>`)
	want(t, again, `<iq><query xmlns='jabber:iq:roster'><item subscription='to'/></query></iq>`)
}

func TestRequestDoesNotTellWhetherAnAccountExists(t *testing.T) { // RFC 6121 §8.5.1
	ana := start(t, xmpptest.Users("ana", "ben")).Online("ana")
	for _, to := range []string{"ben@localhost", "nobody@localhost"} {
		ana.Drain()
		ana.Send(`<presence to='%s' type='subscribe'/>`, to)
		ana.Await(rosterPush, `jid='`+to+`' ask='subscribe'`)
		ana.Never(`<presence/>`)
	}
}
