package e2e

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/load/bench"
	"xmppd/internal/xmpptest"
)

// This weighs a whole server, so it covers every layer: TLS, WebSocket, the parser and the queues.
func TestIdleUsersKeepNothingOfTheirTraffic(t *testing.T) {
	const users, slack = 100, 3000 // bytes for each, far below any buffer that the traffic needs
	var names []string
	for i := range users {
		names = append(names, fmt.Sprint("user", i))
	}
	for _, transport := range []xmpptest.Transport{xmpptest.TCP, xmpptest.StartTLS, xmpptest.WebSocket} {
		t.Run(transport.String(), func(t *testing.T) {
			p := xmpptest.StartProcess(t, xmpptest.Users(names...), xmpptest.Unthrottled())
			var clients []*xmpptest.Client
			for _, name := range names {
				c := p.Over(transport).Login(name + "/phone")
				c.EnableResumption()
				c.Send("<presence/>")
				c.Sync()
				c.Ack()
				clients = append(clients, c)
			}
			// The message is longer than a read and than a record, and has many nodes.
			talk := func(i int) {
				c, self := clients[i], xmpptest.JID(names[i]+"/phone")
				c.Send("<message to='%s' id='large'>%s</message>", self, strings.Repeat("<a xmlns='urn:example' b='c'>some text</a>", 1000))
				c.Await("<message id='large'/>")
				c.Send("<presence><status>%s</status></presence>", strings.Repeat("x", 15_000))
				for range 100 {
					c.Send("<message to='%s'/>", self)
				}
				c.Send("<presence/>")
				c.Drain()
				c.Ack()
				c.Sync()
			}
			weigh := func() int64 {
				heap, err := bench.LiveHeap(t.Context(), p.Settings.AdminListen, p.Settings.AdminTokenPath())
				if err != nil {
					t.Fatal(err)
				}
				return heap
			}
			for i := range users / 2 { // what each loop shares grows now
				talk(i)
			}
			weigh() // and so does the admin port
			before := weigh()
			for i := users / 2; i < users; i++ {
				talk(i)
			}
			weigh() // a sync.Pool is emptied by two collections
			if growth := (weigh() - before) / (users / 2); growth > slack {
				t.Errorf("each user keeps %d bytes more", growth)
			} else {
				t.Logf("%d bytes", growth)
			}
		})
	}
}
