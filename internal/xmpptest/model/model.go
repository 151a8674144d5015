// Package model plays random clients against a service, all at once, and checks the invariant of presence: once
// traffic stops, every available resource's view of each contact equals that contact's last presence if it is
// entitled to it, and is "unavailable" if not.
//
// The seed fixes what each client does. How their steps interleave is left to the scheduler, so a failure prints
// the history of the clients involved.
package model

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

var (
	users     = []string{"ana", "ben", "cy", "dee", "eve"}
	resources = []string{"desk", "phone"}
)

// Accounts makes the accounts that a Model needs.
func Accounts() xmpptest.Option { return xmpptest.Mutual(users...) }

// Model is a set of clients, and what each has said and seen.
type Model struct {
	t      testing.TB
	at     xmpptest.Endpoint
	actors []*actor
}

// New makes clients, all offline, of a service with Accounts. It may have several nodes.
func New(t testing.TB, at xmpptest.Endpoint, seed uint64) *Model {
	m := &Model{t: t, at: at.In(t)}
	for _, user := range users {
		for _, resource := range resources {
			m.actors = append(m.actors, &actor{
				t: t, at: m.at, bare: xmpptest.JID(user), jid: xmpptest.JID(user) + "/" + resource,
				random: rand.New(rand.NewPCG(seed, uint64(len(m.actors)))),
			})
		}
	}
	return m
}

// Play has every client take that many steps. It leaves no stream detached or inactive.
func (m *Model) Play(steps int) {
	var playing sync.WaitGroup
	for _, a := range m.actors {
		playing.Go(func() {
			for range steps {
				a.step()
			}
			a.settle()
		})
	}
	playing.Wait()
	if m.t.Failed() {
		m.t.FailNow()
	}
}

// Lose tells the model that the node with this TCP address has died with its sessions. Clients go on at the others.
func (m *Model) Lose(addr string) {
	var left []xmpptest.Node
	var dead xmpptest.Node
	for _, node := range m.at.Nodes {
		if node.TCP == addr {
			dead = node
		} else {
			left = append(left, node)
		}
	}
	m.at.Nodes = left
	for _, a := range m.actors {
		a.at = m.at
		if a.client != nil && (a.client.Conn.RemoteAddr().String() == dead.TCP || a.client.Conn.RemoteAddr().String() == dead.WebSocket) {
			a.session = session{}
		}
	}
}

// Check waits for the invariant to hold, and fails the test if it does not come to.
func (m *Model) Check() {
	m.t.Helper()
	deadline := time.Now().Add(xmpptest.Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		faults := m.faults()
		if len(faults) == 0 {
			return
		}
		if time.Now().After(deadline) {
			m.t.Fatalf("%d faults, such as:\n%s", len(faults), strings.Join(faults[:min(len(faults), 2)], "\n"))
		}
		time.Sleep(pause) // a dropped socket, or another node, may not have been heard from yet
	}
}

// stored is what the service holds for an account. Concurrent changes may land in any order, so it is asked.
type stored struct {
	roster map[string]string
	blocks map[string]bool
}

func (m *Model) ask(user string) stored {
	c := m.at.Login(user + "/judge")
	defer c.Close()
	s := stored{roster: map[string]string{}, blocks: map[string]bool{}}
	for jid, item := range c.Roster() {
		s.roster[jid] = state(item)
	}
	for _, item := range c.Get("", `<blocklist xmlns='urn:xmpp:blocking'/>`).Child("blocklist").Children {
		s.blocks[item.Attr["jid"]] = true
	}
	return s
}

func state(item xmpptest.Element) string { return item.Attr["subscription"] + "/" + item.Attr["ask"] }

func (s stored) has(contact, direction string) bool {
	return strings.HasPrefix(s.roster[contact], direction) || strings.HasPrefix(s.roster[contact], "both")
}

func (m *Model) faults() (faults []string) {
	truth := map[string]stored{}
	for _, user := range users {
		truth[xmpptest.JID(user)] = m.ask(user)
	}
	for a, ours := range truth {
		for b, theirs := range truth {
			if ours.has(b, "to") != theirs.has(a, "from") {
				faults = append(faults, fmt.Sprintf("half a subscription: %s has %q, %s has %q", a, ours.roster[b], b, theirs.roster[a]))
			}
		}
	}
	for _, watcher := range m.actors {
		if watcher.client == nil {
			continue
		}
		watcher.client.Drain()
		ours := truth[watcher.bare]
		if !maps.Equal(watcher.roster, ours.roster) {
			faults = append(faults, fmt.Sprintf("%s was pushed %v, but its roster is %v\n%s", watcher.jid, watcher.roster, ours.roster, watcher.story("roster")))
		}
		for _, subject := range m.actors {
			own := subject.bare == watcher.bare
			if watcher.status == "" || own && subject.invisible { // XEP-0186 does not say what one's own resources see
				continue
			}
			want := ""
			if own || ours.has(subject.bare, "to") && !subject.invisible && !ours.blocks[subject.bare] && !truth[subject.bare].blocks[watcher.bare] {
				want = subject.status
			}
			if got := watcher.view[subject.jid]; got != want {
				faults = append(faults, fmt.Sprintf("%s sees %s as %q, want %q\n%s%s",
					watcher.jid, subject.jid, got, want, watcher.story(subject.bare), subject.story(watcher.bare)))
			}
		}
	}
	return faults
}
