package cluster

import (
	"context"
	"crypto/sha1"
	"crypto/tls"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/clock"
	"xmppd/internal/component"
	"xmppd/internal/stanza"
	"xmppd/internal/testenv"
	"xmppd/internal/transport"
	"xmppd/session"
)

const gatewayDomain, gus = "gateway.localhost", "gus@gateway.localhost"

// noAccounts is all the store that a component's handshake needs.
type noAccounts struct{ auth.Store }

func (noAccounts) Secret(context.Context, string) ([]byte, error)    { return make([]byte, 32), nil }
func (noAccounts) LacksSHA256(context.Context, string) (bool, error) { return false, nil }

func (noAccounts) List(context.Context, string, string, int) ([]account.Record, error) {
	return nil, nil
}

// gateway is a component's connection.
type gateway struct {
	at    rig
	pipe  *transport.Pipe
	mu    sync.Mutex
	heard string
}

// startGateway starts a node, with a gateway that has yet to connect.
func startGateway(t *testing.T, url string) *gateway {
	r, stop := newRig(t, url)
	t.Cleanup(stop)
	routes, g := r.cfg.Router, &gateway{at: r}
	guard, err := auth.New(t.Context(), auth.Config{
		Domains: []string{"localhost"}, Store: noAccounts{}, Limits: routes.Limits, Metrics: routes.Metrics, Now: time.Now, Log: routes.Log,
	})
	if err != nil {
		t.Fatal(err)
	}
	r.cfg.Components = component.New(routes, guard, func(f func(context.Context)) { go f(t.Context()) })
	r.cfg.Components.Cluster = r.Node
	r.cfg.Components.SetSecrets(map[string]string{gatewayDomain: "secret"})
	engine, err := transport.New(transport.Config{
		Loops: 1, Accept: r.cfg.Components.Accept, Limits: routes.Limits, Budget: routes.Budget, Metrics: routes.Metrics,
		Clock: clock.System, Log: routes.Log, TLS: new(tls.Config),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { engine.Close() })
	if err := r.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close(t.Context()) })
	g.pipe = engine.Pipe(func(data []byte) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.heard += string(data)
	}, func() {})
	return g
}

func (g *gateway) connect() {
	g.pipe.Write([]byte("<stream:stream xmlns='jabber:component:accept' xmlns:stream='" + stanza.NSStream + "' to='" + gatewayDomain + "'>"))
	g.pipe.Write(fmt.Appendf(nil, "<handshake>%x</handshake>", sha1.Sum([]byte(g.await(` id='(\w+)'`)[1]+"secret"))))
	g.await("<handshake/>")
}

func (g *gateway) await(pattern string) (match []string) {
	g.at.t.Helper()
	g.at.await("the gateway gets "+pattern, func() bool {
		g.mu.Lock()
		defer g.mu.Unlock()
		match = regexp.MustCompile(pattern).FindStringSubmatch(g.heard)
		return match != nil
	})
	return match
}

func knowingGus(name string, state account.State) *account.Snapshot {
	s := snapshot(name)
	return s.WithContact(account.Contact{JID: gus, State: state | account.Listed}, s.Version)
}

func TestMirrorsThatAComponentNeedsSurviveTheSweep(t *testing.T) {
	url := testenv.NATS(t).URL()
	there, g := startRigs(t, url, 1)[0], startGateway(t, url)
	ana, ben, cy := there.bind(knowingGus("ana", account.From)), there.online("ben"), there.bind(knowingGus("cy", account.To))
	ana.say("here")
	ben.Direct(stanza.Trusted(gus), true, 1) // as to a connection that has gone since
	g.connect()
	g.await("from='ana@localhost/desk'")
	g.at.await("the user who sent directed presence is mirrored", func() bool { return g.at.dir.Find("ben@localhost") != nil })
	g.at.Locate(t.Context(), cy.JID().Bare())
	g.at.await("a user that it only shows presence to is mirrored", func() bool { return g.at.dir.Find("cy@localhost") != nil })

	g.at.sweepOnce(g.at.sweepOnce(nil))
	g.at.await("that mirror is gone", func() bool { return g.at.dir.Find("cy@localhost") == nil })
	g.at.settled()
	there.settled()
	if g.at.dir.Find("ana@localhost") == nil || g.at.dir.Find("ben@localhost") == nil {
		t.Fatal("a mirror that the component needs was dropped")
	}
	there.Close(t.Context()) // without ending its sessions
	g.await("from='ana@localhost/desk'[^>]* type='unavailable'")
	g.await("from='ben@localhost/desk'[^>]* type='unavailable'")
}

// arrive is a session that has just moved to a node, which takes a gateway to be connected elsewhere.
func arrive(t *testing.T, luggage session.Luggage) *client {
	r, stop := newRig(t, "")
	t.Cleanup(stop)
	r.cfg.Components.Serving(r.deafPeer(), gatewayDomain, []uint64{1})
	luggage.ID = "id"
	lease, ok := r.mirrors.Immigrate(r.deafPeer(), snapshot("ana", "ben"), remoteAna(), luggage)
	if !ok {
		t.Fatal("the session was refused")
	}
	return r.resume(&client{Session: lease.Session})
}

func TestForeignPresenceThatFollowsASessionOvertakesNothing(t *testing.T) {
	ana := arrive(t, session.Luggage{})
	tell := func(only stanza.JID, resource, status string) {
		xml := fmt.Appendf(nil, "<presence from='%s/%s' to='ana@localhost'><status>%s</status></presence>", gus, resource, status)
		ana.at.cfg.Router.Events.Shared(only, "presence", xml)
	}
	tell(ana.JID().Bare(), "desk", "newer")
	tell(ana.JID(), "desk", "older")
	tell(ana.JID(), "phone", "missed")
	if got := ana.read(); !strings.Contains(got, "newer") || strings.Contains(got, "older") || !strings.Contains(got, "missed") {
		t.Errorf("got %s", got)
	}
}

func TestSessionThatMovesIsNotToldThatItHasGone(t *testing.T) {
	ana := arrive(t, session.Luggage{Unsent: []*session.Stanza{remoteAna().Presence}})
	ana.at.mirrors.Settle(ana.Session)
	if got := ana.read(); strings.Contains(got, "unavailable") {
		t.Errorf("got %s", got)
	}
}

func TestInitialPresenceJustAfterAMoveIsAnsweredInFull(t *testing.T) { // RFC 6121 §4.3.1
	const here = "><status>here</status></presence>"
	ana := arrive(t, session.Luggage{View: map[string]uint64{benDesk.String(): (&session.Stanza{XML: here}).Digest()}})
	ana.at.online("ben", "ana")
	if got := ana.read(); got != "" {
		t.Fatalf("it had that presence, and got %s", got)
	}
	ana.at.cfg.Presence.Hide(ana.Session, false)
	ana.at.cfg.Presence.Reveal(ana.Session) // which is like not having sent presence yet
	ana.say("again")
	if got := ana.read(); !strings.Contains(got, here) {
		t.Errorf("got %s", got)
	}
}
