package migrate

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

const prefs = `<prefs xmlns='urn:xmpp:mam:2' default='roster'><always><jid>example.net</jid></always><never><jid>zoë@localhost</jid></never></prefs>`

// archived is what a client learns of a message in its archive.
type archived struct {
	id, from, body string
	second         int64 // Prosody's export has no finer dates
}

// history pages through what follows an id, or through all (XEP-0313 §4.3).
func history(t *testing.T, c *xmpptest.Client, after string) (all []archived) {
	t.Helper()
	for {
		if after != "" {
			after = "<after>" + after + "</after>"
		}
		c.Send("<iq type='set' id='page'><query xmlns='urn:xmpp:mam:2'><set xmlns='http://jabber.org/protocol/rsm'><max>2</max>%s</set></query></iq>", after)
		var fin xmpptest.Element
		for !fin.Exists() {
			e := c.AwaitFunc("a result or the last", func(e xmpptest.Element) bool { return e.Child("result").Exists() || e.Attr["id"] == "page" })
			if fin = e.Child("fin"); fin.Exists() {
				break
			}
			forwarded := e.Child("result", "forwarded")
			when, err := time.Parse(time.RFC3339, forwarded.Child("delay").Attr["stamp"])
			if err != nil {
				t.Fatalf("%v: %v", e, err)
			}
			all = append(all, archived{e.Child("result").Attr["id"], forwarded.Child("message").Attr["from"], forwarded.Child("message", "body").Text, when.Unix()})
		}
		if after = fin.Child("set", "last").Text; fin.Attr["complete"] == "true" {
			return all
		}
	}
}

// talk leaves three messages in the archives of both.
func talk(a, b *xmpptest.Client) {
	for i := range 3 {
		a.Send("<message type='chat' to='%s'><body>&lt;%d 😀</body></message>", b.JID, i)
		b.Await("<message type='chat' from='%s'/>", a.JID)
		a, b = b, a
	}
}

// hasHistory expects a client to find its old archive, and to catch up from any id that the old server gave it.
func hasHistory(t *testing.T, c, writer *xmpptest.Client, old []archived) {
	t.Helper()
	writer.Send("<message type='chat' to='%s'><body>new</body></message>", c.JID)
	c.Await("<message><body>new</body></message>")
	all := history(t, c, "")
	if len(all) != len(old)+1 || !slices.Equal(all[:len(old)], old) {
		t.Fatalf("%s has\n%v\nand had\n%v", c.JID, all, old)
	}
	for i, m := range old {
		if got := history(t, c, m.id); !slices.Equal(got, all[i+1:]) {
			t.Errorf("after %s come %v, want %v", m.id, got, all[i+1:])
		}
	}
}

func stanzaID(owner, id string) string {
	return fmt.Sprintf("<message><stanza-id xmlns='urn:xmpp:sid:0' by='%s' id='%s'/></message>", owner, id)
}

func TestMoveBetweenDatabases(t *testing.T) {
	old := xmpptest.StartProcess(t, xmpptest.Mutual("ben", "cal"))
	ben, cal := old.Online("ben"), old.Online("cal")
	talk(ben, cal)
	cal.Send("<presence type='unavailable'/>")
	cal.Sync()
	ben.Send("<message type='chat' to='cal@localhost'><body>waits</body></message>")
	ben.Sync()
	before, file := history(t, cal, ""), filepath.Join(t.TempDir(), "export.xml")
	if len(before) != 4 {
		t.Fatalf("the archive is %v", before)
	}
	old.Run("", "export", file)

	// The first has another secret. In the second, the old ids are still the server's own.
	for _, srv := range []*xmpptest.Process{xmpptest.StartProcess(t), old} {
		srv.Kill()
		srv.Run("", "import", file, "--overwrite")
		srv.Restart()
		cal := srv.Online("cal")
		contains(t, cal.Await("<message><body>waits</body><delay xmlns='urn:xmpp:delay'/></message>"), stanzaID(cal.Bare(), before[3].id))
		cal.Never("<message><body>waits</body></message>")
		hasHistory(t, cal, srv.Online("ben"), before)
	}

	old.Settings.Limit.ArchiveBytes = 512
	old.Restart()
	if out := old.Run("", "import", file, "--overwrite", "--dry-run"); !strings.Contains(out, "max-archive-size: 2.") {
		t.Errorf("no warning in\n%s", out)
	}
}
