package e2e

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestInvalidShowOrPriorityIsLeftOut(t *testing.T) { // RFC 6121 §4.7.2.1, §4.7.2.3
	for sent, kept := range map[string]string{
		`<show>online</show><priority>5</priority>`:                  "priority=5",
		`<show>dnd</show><priority>128</priority>`:                   "show=dnd",
		`<show/><priority/>`:                                         "",
		`<show>AWAY</show><priority>1.5</priority>`:                  "",
		`<show>away<b/></show><priority>-129</priority>`:             "",
		`<c:show xmlns:c='jabber:client'>busy</c:show>`:              "",
		`<show> xa </show><priority> &#51;</priority>`:               "show=xa priority=3",
		`<show>x</show><show>chat</show><show>dnd</show>`:            "show=chat",
		`<priority>1</priority><priority>2</priority>`:               "priority=1",
		`<show xmlns='urn:example:other'>mine</show><show>xa</show>`: "show=mine show=xa",
	} {
		t.Run(sent, func(t *testing.T) {
			srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan", "eve"))
			ana, ben, dan := srv.Login("ana/desk"), srv.Online("ben/phone"), srv.Online("dan/phone")
			send := func(attributes string) {
				ana.Send(`<presence ` + attributes + `>` + sent + `<status>hi</status></presence>`)
			}
			arrives := func(path string, c *xmpptest.Client) {
				t.Helper()
				var got []string
				for _, child := range c.Await(status("hi")).Children {
					if child.Name != "status" {
						got = append(got, child.Name+"="+child.Text)
					}
				}
				if strings.Join(got, " ") != kept {
					t.Errorf("%s: got %q, want %q", path, got, kept)
				}
			}
			send(``)
			arrives("broadcast", ben)
			arrives("at login", srv.Online("ben/tv"))
			ben.Send(`<presence type='probe' to='ana@localhost'/>`)
			arrives("probe", ben)
			for _, kind := range []string{``, `type='unavailable'`, `type='error'`, `type='subscribe'`} {
				send(`to='dan@localhost/phone' ` + kind)
				arrives("directed "+kind, dan)
			}
			send(`to='eve@localhost' type='subscribe'`)
			send(`type='unavailable'`)
			arrives("farewell", ben)
			arrives("stored request", srv.Online("eve"))
			ana.Never(`<presence type='error'/>`)
		})
	}
}
