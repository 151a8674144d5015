package server_test

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

// overtake has edit take effect on a large account after the answer to query was made, and returns the client that asked.
// The edit's own push does not reach that client, as if it had come before the answer.
func overtake(t *testing.T, query, edit string) *xmpptest.Client {
	srv := xmpptest.Start(t, xmpptest.Account("ana", func(d *account.Dump) {
		for i := range 200 {
			d.Contacts = append(d.Contacts, account.Contact{
				JID: xmpptest.JID(fmt.Sprint("c", i)), State: account.Listed, Groups: []string{fmt.Sprint(i, strings.Repeat("g", 1000))},
			})
		}
	}))
	ana := srv.Login("ana")
	u := srv.Router().Directory.Find(ana.Bare())
	before := u.Snapshot()
	ana.Set("", edit)
	ana.Never(`<iq type='set'/>`)

	u.Lock()
	defer u.Unlock()
	defer u.SetSnapshot(u.Snapshot())
	u.SetSnapshot(before)
	ana.Get("", query)
	return ana
}

func TestLargeRosterIsNotOvertakenByItsPushes(t *testing.T) { // RFC 6121 §2.1.6
	const edit = `<query xmlns='jabber:iq:roster'><item jid='c0@localhost' name='new'/></query>`
	overtake(t, `<query xmlns='jabber:iq:roster'/>`, edit).Await(`<iq type='set'>%s</iq>`, edit)
}

func TestLargeBlockListIsNotOvertakenByItsPushes(t *testing.T) { // XEP-0191 §3.3
	const edit = `<block xmlns='urn:xmpp:blocking'><item jid='c0@localhost'/></block>`
	overtake(t, `<blocklist xmlns='urn:xmpp:blocking'/>`, edit).Await(`<iq type='set'>%s</iq>`, edit)
}
