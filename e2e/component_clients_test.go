package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// These run other people's component libraries against the binary.

func TestComponentLibrariesOnOneNode(t *testing.T) {
	t.Parallel()
	srv := xmpptest.StartProcess(t, xmpptest.Users("ana"), xmpptest.Components("bot.localhost"))
	befriendEachLibrary(t, srv, srv)
}

func TestComponentLibrariesAcrossTwoNodes(t *testing.T) {
	t.Parallel()
	db, nats := testenv.MariaDB(t).URL(t), testenv.NATS(t).URL()
	cluster := xmpptest.All(xmpptest.Database(db), xmpptest.Set(func(s *config.Settings) { s.NATS = nats }))
	ofAna := xmpptest.StartProcess(t, cluster, xmpptest.Users("ana")) // which has neither the port nor the secret
	ofBot := xmpptest.StartProcess(t, cluster, xmpptest.Components("bot.localhost"))
	xmpptest.Eventually(t, "the nodes have met", func() bool {
		return ofAna.Metric("xmppd_cluster_nodes") == 2 && ofBot.Metric("xmppd_cluster_nodes") == 2
	})
	befriendEachLibrary(t, ofAna, ofBot)
}

// befriendEachLibrary is ana's side of the scripts in clients.
func befriendEachLibrary(t *testing.T, ofAna, ofBot *xmpptest.Process) {
	const echo = "echo@bot.localhost"
	for script, interpreter := range map[string]func(*testing.T) string{
		"slixmpp_component.py": needSlixmpp,
		"xmppjs_component.js": func(t *testing.T) string {
			needNodeModules(t)
			return testenv.Need(t, "node", "nodejs")
		},
	} {
		t.Run(script, func(t *testing.T) {
			program, ana := interpreter(t), ofAna.In(t).Online("ana/desk")
			wait := launch(t, ofBot, "", program, script, port(ofBot.Settings.ComponentListen), xmpptest.Secret)
			ana.Await(`<presence from='%s' type='subscribe'/>`, echo)
			ana.Send(`<presence to='%s' type='subscribed'/><presence to='%[1]s' type='subscribe'/>`, echo)
			ana.Await(rosterPush, `jid='`+echo+`' subscription='both'`)
			ana.Await(`<presence from='%s'><status>listening</status></presence>`, echo)

			ana.Send(chat(echo, "grüße &amp; &lt;more&gt;"))
			ana.Send(`<iq type='result' to='%s' id='%s'/>`, echo, ana.Await(`<iq type='get' from='%s'>`+ping+`</iq>`, echo).Attr["id"])
			ana.Await(`<message from='%s'><body>You said: grüße &amp; &lt;more&gt;</body></message>`, echo)

			ana.Send(`<presence><show>away</show></presence>`)
			wait()
			ana.Await(gone, echo)
			ana.Set("", rosterItem(`<item jid='`+echo+`' subscription='remove'/>`))
			ana.Close()
		})
	}
}

func TestComponentOfTheManual(t *testing.T) {
	t.Parallel()
	python := needSlixmpp(t)
	page, err := os.ReadFile("../docs/components.md")
	if err != nil {
		t.Fatal(err)
	}
	srv := xmpptest.StartProcess(t, xmpptest.Users("ana"), xmpptest.Components("bot.example.org"))
	script := regexp.MustCompile("(?s)```python\n(.*?)```").FindStringSubmatch(string(page))[1]
	launch(t, srv, strings.NewReplacer("SECRET", xmpptest.Secret, "5347", port(srv.Settings.ComponentListen)).Replace(script), python)
	xmpptest.Eventually(t, "it has connected", func() bool { return srv.Metric("xmppd_component_connections") == 1 })
	ana := srv.Login("ana")
	ana.Send(chat("anyone@bot.example.org", "hello"))
	ana.Await(`<message from='anyone@bot.example.org'><body>You said: hello</body></message>`)
}
