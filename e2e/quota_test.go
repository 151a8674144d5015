package e2e

import (
	"fmt"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

// holding gives ana n contacts in one state.
func holding(n int, state account.State) xmpptest.Option {
	return xmpptest.Account("ana", func(d *account.Dump) {
		for _, name := range names("c", n) {
			d.Contacts = append(d.Contacts, account.Contact{JID: xmpptest.JID(name), State: state})
		}
	})
}

func TestLimitOfResources(t *testing.T) { // RFC 6120 §7.6.2.1
	srv := startCapped(t, xmpptest.Users("ana"))
	var last *xmpptest.Client
	for range defaults.Resources {
		last = srv.Login("ana")
	}
	c := srv.Authenticated("ana")
	counted(t, srv, func() {
		refused(t, c.IQ("set", "", `<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/>`), "resource-constraint")
	})
	last.Close()
	c.Bind("")
}

func TestLimitOfContacts(t *testing.T) {
	srv := startCapped(t, holding(defaults.Contacts-1, account.Listed))
	ana := srv.Login("ana")
	ana.Set("", rosterItem(`<item jid='last@localhost'/>`))
	counted(t, srv, func() { want(t, ana.IQ("set", "", rosterItem(`<item jid='over@localhost'/>`)), `<iq type='error'/>`) })
	for _, kind := range []string{"subscribe", "subscribed"} { // these add an item too
		ana.Send(`<presence to='over@localhost' type='%s'/>`, kind)
		ana.Await(`<presence type='error'/>`)
	}
	ana.Set("", rosterItem(`<item jid='last@localhost' name='Renamed'/>`))
	if n := len(ana.Roster()); n != defaults.Contacts {
		t.Errorf("the roster has %d items", n)
	}
}

func TestLimitOfWaitingRequests(t *testing.T) {
	srv := startCapped(t, holding(defaults.Requests-1, account.PendingIn), xmpptest.Users("last", "over"))
	last, over := srv.Online("last"), srv.Online("over")
	last.Send(`<presence to='ana@localhost' type='subscribe'/>`)
	last.Never(`<presence type='error'/>`)
	counted(t, srv, func() {
		over.Send(`<presence to='ana@localhost' type='subscribe'/>`)
		over.Await(`<presence type='error'/>`)
	})
	ana := srv.Online("ana")
	for range defaults.Requests {
		ana.Await(`<presence type='subscribe'/>`)
	}
	ana.Never(`<presence type='subscribe'/>`)
}

func TestLimitOfOfflineMessages(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("ben"), xmpptest.Account("ana", func(d *account.Dump) {
		for i := range defaults.OfflineMessages - 1 {
			key := account.Key(i + 1)
			d.Waiting = append(d.Waiting, account.Entry{ID: key, Place: key, XML: said(fmt.Sprint(i)), Waiting: true, Dated: true})
		}
	}))
	ben := srv.Login("ben")
	ben.Send(chat("ana@localhost", fmt.Sprint(defaults.OfflineMessages-1)))
	ben.Never(`<message/>`)
	counted(t, srv, func() {
		ben.Send(chat("ana@localhost", "over"))
		ben.Await(`<message type='error'/>`)
	})
	ana := srv.Online("ana")
	for i := range defaults.OfflineMessages {
		want(t, ana.Await(`<message/>`), said(fmt.Sprint(i)))
	}
	ana.Never(`<message/>`)
}

func TestLimitOfStoredXML(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	const pieces, overhead = 32, 512 // for what the server adds to each
	size := defaults.StoredBytes/pieces - overhead
	ana, ben := srv.Login("ana"), srv.Login("ben")
	private := func(i, size int) string {
		return padded(`<query xmlns='jabber:iq:private'><x xmlns='urn:example:`+fmt.Sprint(i)+`'>%s</x></query>`, size)
	}
	for i := range pieces / 2 {
		ana.Set("", private(i, size))
		ben.Send(padded(chat("ana@localhost", "%s"), size))
		ben.Never(`<message/>`)
	}
	counted(t, srv, func() { want(t, ana.IQ("set", "", private(pieces, pieces*overhead)), `<iq type='error'/>`) })
	counted(t, srv, func() {
		ben.Send(padded(chat("ana@localhost", "%s"), pieces*overhead))
		ben.Await(`<message type='error'/>`)
	})

	ana.Send(`<presence/>`) // the messages are more than a stream's output may hold, so they must come at the reader's pace
	for range pieces / 2 {
		ana.Await(`<message type='chat'/>`)
	}
	ana.Never(`<message/>`)
}

func TestLimitOfDirectedPresence(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("ana", "ben"))
	ana, ben := srv.Online("ana"), srv.Online("ben")
	for _, name := range names("c", defaults.DirectedTargets) {
		ana.Send(`<presence to='%s@localhost'/>`, name)
	}
	ana.Send(`<presence to='c0@localhost'/>`)
	ana.Never(`<presence type='error'/>`)
	counted(t, srv, func() {
		ana.Send(`<presence to='ben@localhost'/>`)
		ana.Await(`<presence type='error'/>`)
	})
	ben.Never(available, ana.JID) // it would never be told that ana had left
	ana.Send(`<presence to='c0@localhost' type='unavailable'/><presence to='ben@localhost'/>`)
	ben.Await(available, ana.JID)
}
