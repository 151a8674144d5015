package cluster

import (
	"bufio"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/admin"
	"xmppd/internal/xmpptest"
)

func (s *service) id(node int) string { return s.status(s.nodes[node]).Cluster.Nodes[0].ID }

// adminAPI does everything at a node that has none of the users.
func adminAPI(t *testing.T, s *service, n names) {
	ana, cy, api := s.at(1).Online(n.ana+"/desk"), s.at(2).Online(n.cy+"/desk"), s.nodes[0]
	type presences struct {
		Presence map[string]struct {
			Online    bool
			Resources []admin.Resource
		}
	}
	found := call[presences](s, api, "POST /presence/query", fmt.Sprintf(`{"jids": [%q, %q]}`, ana.Bare(), xmpptest.JID(n.ben))).Presence
	if p := found[ana.Bare()]; !p.Online || len(p.Resources) != 1 || p.Resources[0].Node != s.id(1) || found[xmpptest.JID(n.ben)].Online {
		t.Errorf("got %+v", found)
	}

	sessions := call[admin.SessionPage](s, api, "GET /sessions?jid="+ana.Bare(), "")
	if list := sessions.Sessions; sessions.Incomplete || len(list) != 1 || list[0].Node != s.id(1) || list[0].Address != "127.0.0.1" || time.Since(list[0].Started).Abs() > time.Hour {
		t.Errorf("got %+v", sessions)
	}
	s.request(api, "POST /messages", fmt.Sprintf(`{"to": %q, "body": "notice"}`, ana.Bare()))
	if e := awaitChat(ana, "notice"); e.Child("delay").Exists() {
		t.Errorf("it went by way of offline storage: %v", e)
	}
	if sent := call[admin.Announced](s, api, "POST /announcements", `{"body": "to all"}`); sent.Sessions < 2 || sent.Incomplete {
		t.Errorf("got %+v", sent)
	}
	for _, c := range []*xmpptest.Client{ana, cy} {
		c.Await("<message type='headline'><body>to all</body></message>")
	}
	s.request(api, "POST /contacts/make", fmt.Sprintf(`{"pairs": [[%q, %q]]}`, ana.Bare(), cy.Bare()))
	ana.Await(available, cy.JID)
	cy.Await(available, ana.JID)

	s.request(api, "POST /accounts/"+cy.Bare()+"/disconnect", "")
	cy.AwaitStreamError("policy-violation")
	ana.Await(unavailable, cy.JID)
	s.request(api, "DELETE /accounts/"+ana.Bare(), "")
	ana.AwaitStreamError("not-authorized")
}

func nodeList(t *testing.T, s *service, n names) {
	s.at(1).Online(n.ana)
	want := []string{s.id(0), s.id(1), s.id(2)}
	slices.Sort(want)
	for _, node := range s.nodes {
		var ids []string
		for _, member := range s.status(node).Cluster.Nodes {
			ids = append(ids, member.ID)
		}
		if slices.Sort(ids); !slices.Equal(ids, want) {
			t.Errorf("a node lists %v, want %v", ids, want)
		}
	}
	xmpptest.Eventually(t, "one node shows another's users", func() bool {
		theirs := s.status(s.nodes[1]).Cluster.Nodes[0]
		theirs.Self = false
		return theirs.Users > 0 && slices.Contains(s.status(s.nodes[0]).Cluster.Nodes, theirs)
	})
}

func eventStream(t *testing.T, s *service, n names) {
	lines := bufio.NewScanner(s.request(s.nodes[0], "GET /presence/events?jid="+xmpptest.JID(n.ana), ""))
	next := func(wants ...string) {
		t.Helper()
		var event string
		for !strings.Contains(event, "event:") || lines.Text() != "" {
			if !lines.Scan() {
				t.Fatalf("awaiting %q: %v", wants, lines.Err())
			}
			event += lines.Text() + "\n"
		}
		if slices.ContainsFunc(wants, func(want string) bool { return !strings.Contains(event, want) }) {
			t.Fatalf("got %q, want %q", event, wants)
		}
	}
	next("event: ready")
	ana := s.at(1).Online(n.ana)
	next(`"online":true`, s.id(1))

	s.at(0).Online(n.ben).Await(available, ana.JID) // with a mirror here, each change still comes once
	ana.Send("<presence><status>at lunch</status></presence>")
	next("at lunch")
	ana.Close()
	next(`"online":false`)

	s.nodes[2].Kill()
	next("event: missed")
}
