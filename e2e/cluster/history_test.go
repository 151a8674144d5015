package cluster

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"xmppd/internal/limits"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestHistoryAcrossNodes(t *testing.T) { // XEP-0313
	t.Parallel()
	const query, result = "<query xmlns='urn:xmpp:mam:2'/>", "<message><result xmlns='urn:xmpp:mam:2'/></message>"
	s := start(t, testenv.MariaDB(t).URL(t), slices.Repeat([]string{testenv.NATS(t).URL()}, 2), xmpptest.Mutual("ana", "ben"),
		xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes, l.StanzaBytes = 256<<10, 64<<10 }))
	ana, ben := s.at(0).Online("ana/phone"), s.at(1).Online("ben/desk")
	id := ana.EnableResumption()
	say := func(text string) {
		ben.Send("<message type='chat' to='%s'><body>%s</body></message>", ana.JID, text)
		ana.Await("<message type='chat'/>")
		ana.Ack()
	}

	t.Log("a query finds what another node has just taken, and preferences hold there")
	large := strings.Repeat("x", 40_000) // more than may wait when the next page is read
	say(large)
	ana.Set("", "<prefs xmlns='urn:xmpp:mam:2' default='never'/>")
	say("off the record")
	ana.Set("", query)
	if ana.Await(result).Child("result", "forwarded", "message", "body").Text != large {
		t.Error("got another message")
	}
	ana.Never(result)

	for _, move := range []struct {
		why   string
		cause func()
		to    int
	}{
		{"its client resumes elsewhere", func() { ana.Drop() }, 1},
		{"its node drains", func() {
			ben.Close()
			s.nodes[1].Signal(syscall.SIGTERM)
			ana.AwaitStreamError("system-shutdown")
			s.nodes[1].Wait()
		}, 0},
	} {
		t.Log("a page moves with its session, and a query that waits is refused, when", move.why)
		ana.Ack()
		before := ana.Handled
		ana.Send("<iq type='set' id='sent'>%s</iq><iq type='set' id='waits'>%[1]s</iq>", query)
		ana.Await("<iq id='sent'/>")
		ana.Sync()
		move.cause()
		ana.Handled = before
		ana, _ = s.at(move.to).Resume(ana, id)
		ana.Await(result)
		ana.Await("<iq id='sent' type='result'/>")
		ana.Await("<iq id='waits'><error type='wait'/></iq>")
	}
}
