package e2e

import (
	"testing"

	"xmppd/internal/xmpptest"
)

func TestAnotherMessageWithTheSameIDIsNotARepeat(t *testing.T) { // some clients count their ids from 1 at each login
	srv := start(t, xmpptest.Users("ana", "ben", "away"))
	const sealed = `<message to='ben@localhost' type='chat' id='2'><body>Encrypted</body><encrypted xmlns='urn:xmpp:omemo:2'>%s</encrypted>%s</message>`
	ana, _ := counting(srv.Endpoint, "ana/phone")
	again, ben := srv.Login("ana/desk"), srv.Online("ben")
	srv.Login("away").Close()
	stallWrites(t, srv)
	ana.Send(numbered("away@localhost", 1)+sealed, "first", "")
	ben.Await(`<message/>`)
	detach(t, srv, ana)

	again.Send(sealed, "second", "")
	again.Send(sealed, "first", `<delay xmlns='urn:xmpp:delay' stamp='2026-01-01T00:00:00Z'/>`)
	again.Send(chat(ben.JID, "last"))
	want(t, ben.Await(`<message/>`), `<message><encrypted xmlns='urn:xmpp:omemo:2'>second</encrypted></message>`)
	want(t, ben.Await(`<message/>`), said("last"))
}
