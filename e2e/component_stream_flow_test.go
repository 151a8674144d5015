package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const botQueueBytes = 1 << 20

var shortBotQueue = xmpptest.Limits(func(l *limits.Limits) { l.ComponentOutputBytes = botQueueBytes })

func waitingForBot(srv *xmpptest.Server) int {
	return srv.Metric(`xmppd_component_waiting_bytes{domain="bot.localhost"}`)
}

// stalledBot is a connection whose socket and queue a user has filled, with so many messages.
func stalledBot(srv *xmpptest.Server, user *xmpptest.Client) (bot *xmpptest.Client, taken int) {
	bot = srv.Component("bot.localhost")
	bot.ShrinkBuffer()
	for {
		more := fill(user, "bot.localhost")
		if taken += more; more == 0 {
			return bot, taken
		}
		for range 2 { // the queue may have been full only because its loop was late, so give that a whole turn
			bot.Send(chat(user.JID, "turn"))
			user.Await(said("turn"))
		}
	}
}

func awaitEmptyBuffers(t *testing.T, srv *xmpptest.Server) {
	t.Helper()
	xmpptest.Eventually(t, "no buffer is charged to the budget", func() bool { return srv.Buffered() == 0 })
}

func TestConnectionsOfAComponentShareUsersAndKeepTheirOrder(t *testing.T) { // RFC 6120 §10.1
	users, bodies := names("user", 40), names("m", 10) // the chance that all hash to one connection is 2⁻³⁹
	srv := startWithBot(t, xmpptest.Users(users...))
	bots := []*xmpptest.Client{srv.Component("bot.localhost"), srv.Component("bot.localhost")}
	for _, user := range users {
		desk, phone := srv.Login(user+"/desk"), srv.Login(user+"/phone")
		for i, body := range bodies {
			from := []*xmpptest.Client{desk, phone}[i%2]
			from.Send(chat(body+"@bot.localhost", body))
			from.Sync()
		}
	}
	seen := 0
	for _, bot := range bots {
		byUser := map[string][]string{}
		for _, message := range bot.Drain() {
			user, _, _ := strings.Cut(message.Attr["from"], "/")
			byUser[user] = append(byUser[user], message.Child("body").Text)
		}
		for user, got := range byUser {
			if !slices.Equal(got, bodies) {
				t.Errorf("one connection got %v of %s", got, user)
			}
		}
		if seen += len(byUser); len(byUser) == 0 {
			t.Error("a connection has no users")
		}
	}
	if seen != len(users) {
		t.Errorf("%d of %d users were heard", seen, len(users))
	}
}

func TestEachConnectionOfAComponentGetsTheAnswersToItsOwnRequests(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"))
	ana := srv.Login("ana")
	for _, bot := range []*xmpptest.Client{srv.Component("bot.localhost"), srv.Component("bot.localhost")} { // only one has ana
		bot.Send(`<iq type='get' id='1' from='echo@bot.localhost' to='%s'>`+ping+`</iq>`, ana.JID)
		ana.Await(`<iq type='get' id='1'/>`)
		ana.Send(`<iq type='result' id='1' to='echo@bot.localhost'/>`)
		bot.Await(`<iq type='result' id='1'/>`)
		bot.Sync()
		refused(t, bot.IQ("get", "nobody@localhost/x", ping), "service-unavailable")
		refused(t, bot.IQ("get", "@", ping), "jid-malformed")
		refused(t, bot.IQ("get", "", ping), "bad-request")
	}
}

func TestConnectionOfAComponentTakesOverWhatALostOneWasNotSent(t *testing.T) {
	srv := startWithBot(t, seenByBot("ana"), xmpptest.Users("ben"), xmpptest.Unthrottled())
	ana := srv.Online("ana")
	lost, _ := stalledBot(srv, srv.Login("ben")) // who fills only his own share
	for _, body := range names("m", 5) {
		ana.Send(chat("bot.localhost", body))
	}
	ana.Send(status("newest"))
	ana.Sync()
	heir := srv.Component("bot.localhost")
	lost.Reset()
	for _, body := range names("m", 5) {
		got := heir.AwaitFunc("a short message", func(e xmpptest.Element) bool { return e.Name == "message" && len(e.Child("body").Text) < 9 })
		want(t, got, said(body))
	}
	heir.Await(status("newest"))
	heir.Sync()
	awaitEmptyBuffers(t, srv)
}

func TestWhatALostComponentWasNotSentGoesBack(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	ana := srv.Login("ana")
	bot, _ := stalledBot(srv, srv.Login("ben"))
	ana.Send(`<message to='bot.localhost' id='m'/><iq to='bot.localhost' type='get' id='q'>` + ping + `</iq>`)
	ana.Sync()
	bot.Reset()
	refused(t, ana.Await(`<message id='m'/>`), "service-unavailable")
	refused(t, ana.Await(`<iq id='q'/>`), "service-unavailable")
	ana.Sync()
	awaitEmptyBuffers(t, srv)
}

func TestSlowComponentIsBoundedAndHoldsNobodyUp(t *testing.T) {
	srv := startWithBot(t, seenByBot("ana", "ben", "cy"), xmpptest.Components("other.localhost"), xmpptest.Unthrottled(), shortBotQueue)
	ana, ben, cy, other := srv.Online("ana"), srv.Online("ben"), srv.Online("cy"), srv.Component("other.localhost")
	bot, taken := stalledBot(srv, ana)
	refused(t, ana.Await(`<message type='error'/>`), "resource-constraint")
	const updates = 3000
	for _, text := range names("s", updates) {
		ben.Send(status(text))
	}
	cy.Close()
	ben.Send(chat(ana.JID, "not held up") + chat("other.localhost", "not held up"))
	ana.Await(said("not held up"))
	other.Await(said("not held up"))
	if waiting := waitingForBot(srv); waiting < botQueueBytes/8 || waiting > botQueueBytes || slowed(srv, "component-output") == 0 {
		t.Errorf("%d bytes wait, and the limit was counted %d times", waiting, slowed(srv, "component-output"))
	}

	all := bot.Drain()
	ofBen, ofCy := only(all, `<presence from='`+ben.JID+`'/>`), only(all, `<presence from='`+cy.JID+`'/>`)
	if got := len(only(all, `<message/>`)); got != taken || len(ofBen) > updates/4 {
		t.Errorf("%d of %d messages came, and %d presences of ben", got, taken, len(ofBen))
	}
	want(t, ofBen[len(ofBen)-1], status(fmt.Sprint("s", updates-1)))
	want(t, ofCy[len(ofCy)-1], fmt.Sprintf(gone, cy.JID))
	ben.Sync()
	awaitEmptyBuffers(t, srv)
}

func TestUserCannotCostASlowComponentItsStreamAnswersOrOtherUsers(t *testing.T) {
	for name, stanza := range map[string]string{
		"messages":      `<message to='x%d@bot.localhost'/>`,
		"requests":      `<iq to='x%d@bot.localhost' type='get' id='1'>` + ping + `</iq>`,
		"answers":       `<iq to='x%d@bot.localhost' type='result' id='1'/>`,
		"errors":        `<presence to='x%d@bot.localhost' type='error'/>`,
		"probes":        `<presence to='x%d@bot.localhost' type='probe'/>`,
		"subscriptions": `<presence to='bot.localhost' type='subscribe' id='%d'/>`,
		"farewells":     `<presence to='x%d@bot.localhost' type='unavailable'/>`,
		"visits":        `<presence to='x%d@bot.localhost'/><presence to='x%[1]d@bot.localhost' type='unavailable'/>`,
	} {
		t.Run(name, func(t *testing.T) {
			srv := startWithBot(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled(), shortBotQueue)
			ana, ben := srv.Online("ana"), srv.Login("ben")
			bot, _ := stalledBot(srv, ana)
			for i := range 2 * botQueueBytes / 250 {
				if ana.Send(stanza, i); i%500 == 0 {
					ana.Drain()
				}
			}
			if ana.Sync(); waitingForBot(srv) > botQueueBytes {
				t.Errorf("%d bytes wait", waitingForBot(srv))
			}
			ben.Send(chat("bot.localhost", "another user"))
			bot.Send(`<iq type='get' id='mine' to='localhost'><query xmlns='http://jabber.org/protocol/disco#info'/></iq>` + chat(ben.JID, "asked"))
			ben.Await(said("asked"))
			bot.Await(`<iq type='result' id='mine'/>`)
			bot.Await(said("another user"))
		})
	}
}

// seenByMany makes accounts whose presence goes to so many addresses at bot.localhost.
func seenByMany(addresses int, users ...string) xmpptest.Option {
	var each []xmpptest.Option
	for _, user := range users {
		each = append(each, xmpptest.Account(user, func(d *account.Dump) {
			for _, name := range names("c", addresses) {
				d.Contacts = append(d.Contacts, account.Contact{JID: name + "@bot.localhost", State: account.From | account.Listed})
			}
		}))
	}
	return xmpptest.All(each...)
}

func TestLoginsThatASlowComponentNeverSawLeaveItNoFarewells(t *testing.T) {
	srv := startWithBot(t, seenByMany(400, "ana"), xmpptest.Users("ben"), xmpptest.Unthrottled())
	bot, _ := stalledBot(srv, srv.Login("ben"))
	srv.Online("ana/first").Close()
	before := waitingForBot(srv)
	for _, resource := range names("ana/r", 20) {
		ana := srv.Online(resource)
		ana.Send(status("again"))
		ana.Close()
	}
	if after := waitingForBot(srv); after > before {
		t.Errorf("%d bytes waited, and now %d", before, after)
	}

	visitor := srv.Online("ana/visitor")
	visitor.Send(`<presence to='c399@bot.localhost'/><presence to='c398@bot.localhost/desk'/>`)
	visitor.Close()
	seen := map[string]bool{}
	for _, p := range only(bot.Drain(), `<presence/>`) {
		seen[p.Attr["from"]+" to "+p.Attr["to"]] = p.Attr["type"] == ""
	}
	for pair, available := range seen {
		if available {
			t.Errorf("%s stays available", pair)
		}
	}
}

func TestHungConnectionsOldPresenceDoesNotOverwriteNewer(t *testing.T) {
	users := names("user", 24)
	srv := startWithBot(t, seenByBot(users...), xmpptest.Users("ben"), xmpptest.Unthrottled())
	var online []*xmpptest.Client
	for _, user := range users {
		online = append(online, srv.Online(user+"/desk"))
	}
	hung, _ := stalledBot(srv, srv.Login("ben"))
	var visitors []*xmpptest.Client
	for i, user := range users {
		online[i].Close()
		visitor := srv.Login(user + "/phone")
		visitor.Send(`<presence to='room@bot.localhost/nick'/>`)
		visitor.Sync()
		visitors = append(visitors, visitor)
	}
	heir := srv.Component("bot.localhost")
	for i, user := range users {
		srv.Online(user + "/desk")
		visitors[i].Close()
	}
	hung.Reset()
	awaitBots(t, srv, 1)
	seen := map[string]bool{}
	xmpptest.Eventually(t, "it sees every desk and no phone", func() bool {
		for _, p := range only(heir.Drain(), `<presence/>`) {
			seen[p.Attr["from"]] = p.Attr["type"] == ""
		}
		return waitingForBot(srv) == 0 && !slices.ContainsFunc(users, func(user string) bool {
			return !seen[xmpptest.JID(user)+"/desk"] || seen[xmpptest.JID(user)+"/phone"]
		})
	})
}

func TestStalledConnectionHoldsUpNoOthersRepair(t *testing.T) {
	users := names("user", 30)
	srv := startWithBot(t, seenByMany(2000, users...), xmpptest.Unthrottled())
	for _, user := range users {
		srv.Online(user).Send(status(strings.Repeat("x", 200)))
	}
	srv.Component("bot.localhost").ShrinkBuffer()
	xmpptest.Eventually(t, "its repair waits", func() bool { return waitingForBot(srv) > 1<<20 })
	srv.Component("bot.localhost").Await(`<presence to='c1999@bot.localhost'/>`)
}

func TestStalledRecipientHoldsUpOnlyItsOwnStanzasOfAComponent(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana", "away"), patient)
	ana, bot := srv.Online("ana"), srv.Component("bot.localhost")
	release := stallWrites(t, srv)
	bot.Send(chat("away@localhost", "m0") + chat("away@localhost", "m1") + chat(ana.JID, "overtakes") +
		`<iq type='get' id='all' to='localhost'>` + ping + `</iq>` + chat(ana.JID, "after the ping"))
	ana.Await(said("overtakes"))
	ana.Send(chat("bot.localhost", "still open"))
	if bot.Await(said("still open")); len(bot.Inbox) > 0 {
		t.Errorf("before the messages were stored came %v", bot.Inbox)
	}
	ana.Never(`<message/>`)

	release()
	bot.Await(`<iq type='result' id='all'/>`)
	ana.Await(said("after the ping"))
	away := srv.Online("away")
	want(t, away.Await(`<message/>`), said("m0"))
	want(t, away.Await(`<message/>`), said("m1"))
}

func TestLostConnectionsWaitingPresenceDoesNotOutliveIt(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"), patient)
	ana, old := srv.Online("ana"), srv.Component("bot.localhost")
	old.Send(`<presence from='bot.localhost' to='ana@localhost'/>`)
	ana.Await(`<presence from='bot.localhost'/>`)
	release := stallWrites(t, srv)
	old.Send(`<presence to='ana@localhost' type='subscribe'/><presence to='ana@localhost'><status>stale</status></presence>` + chat(ana.JID, "last"))
	old.Drop()
	ana.Await(`<presence from='bot.localhost' type='unavailable'/>`)
	srv.Component("bot.localhost")
	release()
	ana.Await(said("last"))
	ana.Never(`<presence><status>stale</status></presence>`)
}

func TestComponentThatOutrunsTheDatabaseIsSlowedAndLosesNothing(t *testing.T) {
	for name, users := range map[string][]string{"many recipients": names("user", 40), "one": slices.Repeat([]string{"ana"}, 40)} {
		t.Run(name, func(t *testing.T) {
			srv := startWithBot(t, xmpptest.Users(users...), xmpptest.Users("ben"), patient, xmpptest.Limits(func(l *limits.Limits) {
				l.InputBytes, l.QueueTimeout = 4<<10, time.Hour
			}))
			ben, bot := srv.Online("ben"), srv.Component("bot.localhost")
			release := stallWrites(t, srv)
			all := chat(ben.JID, "first")
			for i, user := range users {
				all += chat(xmpptest.JID(user), fmt.Sprint(i))
			}
			bot.Send(all + chat(ben.JID, "last"))
			bot.Drop() // what it has sent still counts
			ben.Await(said("first"))
			ben.Never(`<message/>`)

			release()
			ben.Await(said("last"))
			var reader *xmpptest.Client
			for i, user := range users {
				if i == 0 || user != users[0] {
					reader = srv.Online(user)
				}
				want(t, reader.Await(`<message/>`), said(fmt.Sprint(i)))
			}
			awaitEmptyBuffers(t, srv)
		})
	}
}
