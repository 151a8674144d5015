package cluster

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"xmppd/internal/admin"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

type verdict struct{ Online, Unknown bool }

// lookUp asks a node for a user's presence, and whether that answer may lack something.
func (s *service) lookUp(node int, user string) (v verdict, incomplete bool) {
	s.t.Helper()
	jid := xmpptest.JID(user)
	answer := call[struct {
		Presence   map[string]verdict
		Incomplete bool
	}](s, s.nodes[node], "POST /presence/query", fmt.Sprintf(`{"jids": [%q]}`, jid))
	return answer.Presence[jid], answer.Incomplete
}

// doubts wants a node to say, in each call that depends on it, that it cannot tell whether a user is online.
func (s *service) doubts(node int, user string) {
	s.t.Helper()
	if v, incomplete := s.lookUp(node, user); v != (verdict{Unknown: true}) || !incomplete {
		s.t.Errorf("node %d says of %s: %+v, incomplete %v", node, user, v, incomplete)
	}
	jid := xmpptest.JID(user)
	account := call[struct {
		Presence   verdict
		Incomplete bool
	}](s, s.nodes[node], "GET /accounts/"+jid, "")
	if !account.Presence.Unknown || !account.Incomplete {
		s.t.Errorf("node %d says of the account %s: %+v", node, user, account)
	}
	for route, body := range map[string]string{
		"POST /accounts/" + jid + "/disconnect?resource=other": "",
		"POST /messages": fmt.Sprintf(`{"to": %q, "type": "headline", "body": "news"}`, jid),
	} {
		response := s.attempt(s.nodes[node], route, body)
		if text, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusServiceUnavailable || !strings.Contains(string(text), "does not answer") {
			s.t.Errorf("node %d, %s: %s %s", node, route, response.Status, text)
		}
	}
}

func (s *service) awaitCertain(node int, user string, online bool) {
	s.t.Helper()
	xmpptest.Eventually(s.t, "the answer is complete", func() bool {
		v, incomplete := s.lookUp(node, user)
		if !incomplete && v != (verdict{Online: online}) {
			s.t.Fatalf("node %d is sure of %s: %+v", node, user, v)
		}
		return !incomplete
	})
}

func (s *service) ready(node int) bool {
	s.t.Helper()
	response, err := http.Get("http://" + s.nodes[node].Settings.AdminListen + "/readyz")
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func TestShortOutageIsNotPassedOverInSilence(t *testing.T) {
	t.Parallel()
	var gaps atomic.Int64
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var batch struct{ Gap bool }
		if json.NewDecoder(r.Body).Decode(&batch) == nil && batch.Gap {
			gaps.Add(1)
		}
	}))
	defer hook.Close()
	nats := testenv.NATS(t)
	s := newService(t, testenv.MariaDB(t).URL(t))
	s.add(nats.URL(), xmpptest.Mutual("ana", "ben", "cy"))
	s.add(nats.URL(), xmpptest.Set(func(set *config.Settings) { set.WebhookURL, set.WebhookSecret = hook.URL, "a long random string" }))
	s.awaitGroup(s.nodes...)
	s.at(0).Online("ana")
	ben := s.at(1).Online("ben")
	s.awaitCertain(1, "ana", true)
	xmpptest.Eventually(t, "the webhook hears of the start", func() bool { return gaps.Load() > 0 })
	lines := bufio.NewScanner(s.request(s.nodes[1], "GET /presence/events", ""))

	for _, change := range []func(){
		func() {
			nats.Kill()
			s.doubts(1, "ana")
			if v, incomplete := s.lookUp(1, "ben"); v != (verdict{Online: true}) || !incomplete {
				t.Errorf("the node's own user: %+v, incomplete %v", v, incomplete)
			}
			if page := call[admin.SessionPage](s, s.nodes[1], "GET /sessions", ""); len(page.Sessions) != 1 || !page.Incomplete {
				t.Errorf("the sessions: %+v", page)
			}
			if sent := call[admin.Announced](s, s.nodes[1], "POST /announcements", `{"body": "to all"}`); sent.Sessions != 1 || !sent.Incomplete {
				t.Errorf("an announcement: %+v", sent)
			}
			ben.Send("<iq type='get' id='last' to='cy@localhost'><query xmlns='jabber:iq:last'/></iq>")
			ben.Await("<iq type='error' id='last'><error type='wait'/></iq>") // not "never seen"
		},
		nats.Restart,
	} {
		before := gaps.Load()
		change()
		for lines.Scan() && lines.Text() != "event: missed" {
		}
		if lines.Text() == "" {
			t.Fatalf("the stream has no missed event: %v", lines.Err())
		}
		xmpptest.Eventually(t, "the webhook hears of it", func() bool { return gaps.Load() > before })
	}
	s.awaitCertain(1, "ana", true)
}

func TestLoginsFromMemoryOutlastTheDatabaseAndNATS(t *testing.T) {
	t.Parallel()
	db, nats := testenv.MariaDB(t), testenv.NATS(t)
	s := start(t, db.URL(t), []string{nats.URL()}, xmpptest.Users("ana"))
	s.at(0).Online("ana")
	db.Kill()
	nats.Kill()
	xmpptest.Eventually(t, "NATS is missed", func() bool { return !s.status(s.nodes[0]).Cluster.Connected })
	xmpptest.Eventually(t, "a further resource can log in", func() bool {
		return s.at(0).Connect("ana").Plain("ana", xmpptest.Password).Name == "success"
	})
}
