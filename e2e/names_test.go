package e2e

import (
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/xmpptest"
)

func TestNameMayBeginWithADigit(t *testing.T) { // RFC 8265 §3.3.1
	srv := start(t, xmpptest.Users("ana", "7zoë"))
	_, verdict := scramLogin(t, srv.Connect("7zoë"), "SCRAM-SHA-256", "7zoë", xmpptest.Password, scram.ChannelBinding{})
	succeeds(t, verdict)
	zoe := srv.Online("7zoë")
	srv.Login("ana").Send(chat("7ZOË@localhost", "hi"))
	zoe.Await(said("hi"))
}

func TestImportedNameLogsInAsItIsTyped(t *testing.T) { // ejabberd stores the form of RFC 6122 appendix A
	srv := start(t, xmpptest.Users("weiss"))
	_, verdict := scramLogin(t, srv.Connect("weiß"), "SCRAM-SHA-1", "weiß", xmpptest.Password, scram.ChannelBinding{})
	succeeds(t, verdict)
	if jid := srv.Online("Weiß/desk").JID; jid != "weiss@localhost/desk" {
		t.Errorf("bound %s", jid)
	}
}
