package model

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"xmppd/internal/xmpptest"
)

const gatewayDomain = "gateway.localhost"

var addresses = []string{"gus@" + gatewayDomain, "hal@" + gatewayDomain, "ivy@" + gatewayDomain}

// gateway is a component that does for its addresses what RFC 6121 asks of a contact's server.
type gateway struct {
	journal
	t       testing.TB
	at      xmpptest.Endpoint
	random  *rand.Rand
	updates int
	status  map[string]string // of each full JID of its own that is available
	sides   map[tie]*side

	client *xmpptest.Client // nil while it is away
	node   xmpptest.Node
	view   map[tie]string // the status of each resource that an address takes to be available
	sent   int
}

// tie is one of the gateway's addresses and one of a user's.
type tie struct{ address, user string }

func newGateway(t testing.TB, at xmpptest.Endpoint, random *rand.Rand) *gateway {
	g := &gateway{journal: journal{who: gatewayDomain}, t: t, at: at, random: random, status: map[string]string{}, sides: map[tie]*side{}}
	for _, address := range addresses {
		for _, user := range users {
			g.sides[tie{address, xmpptest.JID(user)}] = &side{to: true, from: true}
		}
	}
	return g
}

func (g *gateway) step() {
	address, n := pick(g.random, addresses), g.random.IntN(100)
	switch jid := address + "/" + pick(g.random, resources); {
	case g.client == nil && n < 35:
		g.comeBack()
	case n < 30 || g.client == nil && n < 75:
		g.updates++
		g.status[jid] = fmt.Sprint(jid, " ", g.updates)
		g.broadcast(jid)
	case n < 40 || g.client == nil:
		delete(g.status, jid)
		g.broadcast(jid)
	case n < 86:
		g.decide(tie{address, xmpptest.JID(pick(g.random, users))}, pick(g.random, subscriptions))
	case n < 90:
		g.probe(tie{address, xmpptest.JID(pick(g.random, users))})
	case n < 93: // before the server need have noticed
		g.drop()
		g.connect(g.node)
	default:
		g.drop()
	}
	if g.client != nil && g.random.IntN(2) == 0 {
		g.client.Drain()
	}
}

// comeBack connects to any node. Nothing orders what two nodes pass on, so it waits until all have missed it.
func (g *gateway) comeBack() {
	for _, node := range g.at.Nodes {
		c := xmpptest.At(g.t, node).Login(porter)
		xmpptest.Eventually(g.t, "the gateway is missed", func() bool {
			c.Send("<presence to='" + gatewayDomain + "'/>")
			return slices.ContainsFunc(c.Drain(), func(e xmpptest.Element) bool { return e.Attr["type"] == "error" })
		})
		c.Close()
	}
	g.connect(pick(g.random, g.at.Nodes))
}

// connect tells nothing and asks nothing: to set both views right is the server's job.
func (g *gateway) connect(node xmpptest.Node) {
	g.note("", "connects to "+node.TCP)
	g.client, g.node, g.view = xmpptest.At(g.t, node).Component(gatewayDomain), node, map[tie]string{}
	g.client.Observe = g.observe
}

// drop loses what is on its way to the gateway, but nothing that it has said.
func (g *gateway) drop() {
	g.settle()
	g.note("", "drops")
	g.client.Drop()
	g.client, g.view = nil, nil
}

// settle returns once the gateway's node has handled all its answers.
func (g *gateway) settle() {
	for sent := -1; g.client != nil && sent != g.sent; {
		sent = g.sent
		g.client.Drain()
	}
}

func (g *gateway) broadcast(jid string) {
	for _, user := range users {
		if user := xmpptest.JID(user); g.client != nil && g.sides[tie{bare(jid), user}].from {
			g.tell(jid, user, g.status[jid])
		}
	}
}

func (g *gateway) tell(jid, user, status string) {
	if status == "" {
		g.send(tie{jid, user}, "unavailable")
	} else {
		g.write(user, fmt.Sprintf("<presence from='%s' to='%s'><status>%s</status></presence>", jid, user, status))
	}
}

func (g *gateway) send(t tie, kind string) {
	g.write(t.user, fmt.Sprintf("<presence from='%s' to='%s' type='%s'/>", t.address, t.user, kind))
}

func (g *gateway) write(about, xml string) {
	g.sent++
	g.note(about, "sends "+xml)
	g.client.Send(xml)
}

func (g *gateway) observe(e xmpptest.Element) {
	from, kind := e.Attr["from"], e.Attr["type"]
	t := tie{e.Attr["to"], bare(from)}
	if e.Name != "presence" || g.sides[t] == nil {
		return
	}
	g.note(t.user, "gets "+e.String())
	switch kind {
	case "":
		g.view[tie{t.address, from}] = e.Child("status").Text
	case "unavailable":
		delete(g.view, tie{t.address, from})
	default:
		g.receive(t, kind)
	}
}
