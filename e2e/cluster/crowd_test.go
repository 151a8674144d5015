package cluster

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// crowd is mutual contacts, each on a node that the test knows. The model's clients roam, so they cannot play while
// the nodes are apart; these can.
type crowd struct {
	*service
	members []*member
}

type member struct {
	*xmpptest.Client
	name     string
	node     int
	status   string // empty while offline
	resumeID string
	view     map[string]string
	heard    []string // each presence from another member
}

var crowdNames = []string{"m0", "m1", "m2", "m3", "m4", "m5", "m6", "m7", "m8"}

func crowdAccounts() xmpptest.Option { return xmpptest.Mutual(crowdNames...) }

// gather logs member i in at node i modulo the number of nodes.
func gather(s *service) *crowd {
	c := &crowd{service: s}
	for i, name := range crowdNames {
		m := &member{name: name}
		m.login(s, i%len(s.nodes))
		c.members = append(c.members, m)
	}
	c.check(together)
	return c
}

func (m *member) login(s *service, node int) {
	m.Client, m.node, m.view = s.at(node).Login(m.name+"/desk"), node, map[string]string{}
	m.Observe = func(e xmpptest.Element) {
		from := e.Attr["from"]
		if e.Name != "presence" || from == m.JID {
			return
		}
		m.heard = append(m.heard, e.String())
		switch e.Attr["type"] {
		case "":
			m.view[from] = e.Child("status").Text
		case "unavailable":
			delete(m.view, from)
		}
	}
	m.resumeID = m.EnableResumption()
	m.say(fmt.Sprint("at node ", node))
}

func (m *member) say(status string) {
	m.status = status
	m.Send("<presence><status>%s</status></presence>", status)
	m.Sync()
}

func (m *member) logout() {
	m.Ack()
	m.Close()
	m.status = ""
}

func (m *member) resume(t *testing.T, at xmpptest.Endpoint, node int) {
	t.Helper()
	inbox := m.Inbox
	var answer xmpptest.Element
	if m.Client, answer = at.Resume(m.Client, m.resumeID); answer.Name != "resumed" {
		t.Fatalf("%s could not resume at node %d: %v", m.name, node, answer)
	}
	m.node, m.Inbox = node, append(inbox, m.Inbox...)
}

func (c *crowd) sayAll(status string) {
	for _, m := range c.members {
		if m.status != "" {
			m.say(status)
		}
	}
}

func together(_, _ *member) bool { return true }

// check waits for the invariant: each member sees the last presence of those that it can reach, and nobody else.
func (c *crowd) check(reaches func(a, b *member) bool) {
	c.t.Helper()
	deadline := time.Now().Add(xmpptest.Patience)
	for _, watcher := range c.members {
		want := map[string]string{}
		for _, m := range c.members {
			if m != watcher && m.status != "" && reaches(watcher, m) {
				want[m.JID] = m.status
			}
		}
		if watcher.status == "" {
			continue
		}
		for watcher.Sync(); !maps.Equal(watcher.view, want); {
			e, err := watcher.Next()
			if err != nil || time.Now().After(deadline) {
				c.t.Fatalf("%s at node %d sees %v, want %v (%v)", watcher.name, watcher.node, watcher.view, want, err)
			}
			watcher.Inbox = append(watcher.Inbox, e)
		}
	}
}

// steady runs f, then has everyone change once, and fails if anyone was told of more than that change.
func (c *crowd) steady(f func()) {
	c.t.Helper()
	for _, m := range c.members {
		m.heard = nil
	}
	f()
	c.sayAll("steady")
	c.check(together)
	for _, m := range c.members {
		if len(m.heard) != len(c.members)-1 {
			c.t.Errorf("%s saw its contacts flap: %q", m.name, m.heard)
		}
	}
}
