// Package model plays random clients against a service, all at once, and checks the invariant of presence: once
// traffic stops, every available resource's view of each contact equals that contact's last presence if it is
// entitled to it, and is "unavailable" if not. Some contacts are the addresses of a component, which plays too, and
// whose own view is held to the same.
//
// The seed fixes what each client does. How their steps interleave is left to the scheduler, so a failure prints
// the history of the clients involved.
package model

import (
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

var (
	users     = []string{"ana", "ben", "cy", "dee", "eve"}
	resources = []string{"desk", "phone"}
	// More often made than broken, or soon nobody would see anybody.
	subscriptions = []string{"subscribe", "subscribe", "subscribe", "subscribed", "subscribed", "subscribed", "unsubscribe", "unsubscribed"}
)

// porter is an account that does not play.
const porter = "porter"

func pick[T any](random *rand.Rand, among []T) T { return among[random.IntN(len(among))] }

func bare(jid string) string {
	jid, _, _ = strings.Cut(jid, "/")
	return jid
}

// Cast makes the accounts and the component that a Model needs. All begin as mutual contacts.
func Cast() []xmpptest.Option {
	cast := []xmpptest.Option{xmpptest.Mutual(users...), xmpptest.Users(porter), xmpptest.Components(gatewayDomain)}
	for _, user := range users {
		cast = append(cast, xmpptest.Account(user, func(d *account.Dump) {
			for _, address := range addresses {
				d.Contacts = append(d.Contacts, account.Contact{JID: address, State: account.Both | account.Listed})
			}
		}))
	}
	return cast
}

// Model is a set of clients, and what each has said and seen.
type Model struct {
	t       testing.TB
	at      xmpptest.Endpoint
	actors  []*actor
	gateway *gateway
}

// New makes clients, all offline, of a service with the Cast. It may have several nodes.
func New(t testing.TB, at xmpptest.Endpoint, seed uint64) *Model {
	m := &Model{t: t, at: at.In(t)}
	for _, user := range users {
		for _, resource := range resources {
			jid := xmpptest.JID(user) + "/" + resource
			m.actors = append(m.actors, &actor{
				journal: journal{who: jid}, t: t, at: m.at, bare: bare(jid), jid: jid,
				random: rand.New(rand.NewPCG(seed, uint64(len(m.actors)))),
			})
		}
	}
	m.gateway = newGateway(t, m.at, rand.New(rand.NewPCG(seed, uint64(len(m.actors)))))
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
	playing.Go(func() {
		for range steps * len(addresses) {
			m.gateway.step()
		}
		m.gateway.settle()
	})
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
	if m.gateway.at = m.at; m.gateway.node == dead {
		m.gateway.client, m.gateway.view = nil, nil
	}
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
