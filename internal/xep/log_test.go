package xep_test

import (
	"testing"

	"xmppd/internal/xmpptest"
)

// Which messages are logged, and what their senders can tell from that.

func TestOwnArchiveDoesNotTellWhoIsInvisible(t *testing.T) { // XEP-0186 §3.1.1
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana", "hidden", "away", "cross"), blocks("cross", "ana"))
	srv.Login("hidden").Set("", "<invisible xmlns='urn:xmpp:invisible:1'/>")
	ana := srv.Login("ana")
	for _, to := range []string{"hidden", "away", "cross", "nobody"} {
		ana.Send("<message type='headline' to='%s@localhost'><body>%[1]s</body><store xmlns='urn:xmpp:hints'/></message>", to)
	}
	equal(t, "the sender's archive", history(ana), "hidden away cross nobody .")
	equal(t, "the archive of one who was away", history(srv.Login("away")), "away .")
	equal(t, "the archive of one who blocks", history(srv.Login("cross")), ".")
}

func TestCountDoesNotTellWhoIsInvisible(t *testing.T) { // XEP-0186 §3.1.1
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Login("ben/desk")
	ben.Set("", "<invisible xmlns='urn:xmpp:invisible:1'/>")
	for _, to := range []string{"ben@localhost/gone", ben.JID} {
		ana := srv.Login("ana")
		ana.EnableResumption()
		ana.Send("<message to='%s'><body>there?</body></message><r xmlns='urn:xmpp:sm:3'/>", to)
		equal(t, "the count after a message to "+to, ana.Await("<a xmlns='urn:xmpp:sm:3'/>").Attr["h"], "1")
	}
	ben.Await("<message><body>there?</body></message>")
}

func TestOnlyTheServerDatesAMessageInItsName(t *testing.T) { // XEP-0203 §5
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ana := srv.Login("ana")
	const delay = "<delay xmlns='urn:xmpp:delay' from='%s' stamp='2001-01-01T00:00:00Z'/>"
	ana.Send("<message to='ben@localhost'><body>x</body>"+delay+delay+"</message>", "LocalHost", ana.JID)
	ana.Sync()
	var by string
	for _, child := range srv.Online("ben").Await("<message/>").Children {
		if child.Name == "delay" {
			by += child.Attr["from"] + " "
		}
	}
	equal(t, "who has dated it", by, ana.JID+" localhost ")
}

func TestWhatIsArchivedIsCopied(t *testing.T) { // or a device would have a gap before the last id that it saw
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	desk, phone, ben := srv.Online("ana/desk"), withCarbons(srv.Endpoint, "ana/phone"), srv.Login("ben")
	for _, payload := range []string{
		"<encrypted xmlns='urn:xmpp:omemo:2'/>", "<reactions xmlns='urn:xmpp:reactions:0'/>", "<invite xmlns='urn:xmpp:call-invites:0'/>",
		"<store xmlns='urn:xmpp:hints'/>", "<x xmlns='http://jabber.org/protocol/muc#user'><invite/></x>",
	} {
		ben.Send("<message to='%s'>%s</message>", desk.JID, payload)
		ben.Sync()
		phone.Sync()
		if copies := phone.Inbox; len(copies) == 0 || !copies[len(copies)-1].Child("received", "forwarded", "message", "stanza-id").Exists() {
			t.Errorf("no copy with an id of %s", payload)
		}
		phone.Inbox = nil
	}
}

func TestARoomCopiesItsPrivateMessagesItself(t *testing.T) { // XEP-0280 §6.1
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Components("rooms.localhost"))
	desk, phone, rooms := srv.Online("ana/desk"), withCarbons(srv.Endpoint, "ana/phone"), srv.Component("rooms.localhost")
	const private = "<message type='chat' from='%s' to='%s'><body>%s</body><x xmlns='http://jabber.org/protocol/muc#user'/></message>"
	rooms.Send(private, "den@rooms.localhost/ben", desk.JID, "in")
	desk.Await("<message/>")
	desk.Send(private, desk.JID, "den@rooms.localhost/ben", "out")
	matches(t, phone.Await("<message/>"), "%s", carbon("sent", "out"))
}
