package xep_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

const (
	nsPush     = "urn:xmpp:push:0"
	pushDomain = "push.localhost"
	pushWindow = 5 * time.Second
)

// pushRig is a server with a stopped clock, an app server, and ben, who writes to ana.
type pushRig struct {
	*xmpptest.Server
	t        *testing.T
	app, ben *xmpptest.Client
	markers  int
}

// Each of the accounts marker0 and so on can be woken once, at once.
const pushMarkers = 8

func startPush(t *testing.T, options ...xmpptest.Option) *pushRig {
	t.Parallel()
	options = append(options, xmpptest.Users("ana", "ben"), xmpptest.Components(pushDomain), xmpptest.FakeClock(), xmpptest.Unthrottled())
	for i := range pushMarkers {
		options = append(options, xmpptest.Account(fmt.Sprint("marker", i), func(d *account.Dump) {
			d.Documents = []account.Document{{Kind: account.PushService, Node: pushDomain, ID: "marker", XML: []byte("<enable resource='r'/>")}}
		}))
	}
	srv := xmpptest.Start(t, options...)
	return &pushRig{Server: srv, t: t, app: srv.Component(pushDomain), ben: srv.Online("ben/desk")}
}

func pushIncludes(parts ...string) xmpptest.Option {
	return xmpptest.Set(func(s *config.Settings) { s.PushIncludes = parts })
}

func enablePush(service, node, options string) string {
	return "<enable xmlns='" + nsPush + "' jid='" + service + "' node='" + node + "'>" + options + "</enable>"
}

func disablePush(attributes string) string {
	return "<disable xmlns='" + nsPush + "' jid='" + pushDomain + "' " + attributes + "/>"
}

// register leaves ana with a device that has no session. Its node is named as its resource.
func (r *pushRig) register(resource string) {
	c := r.Login("ana/" + resource)
	c.Set("", enablePush(pushDomain, resource, ""))
	c.Close()
}

// device is an available resource of ana's, with carbons, that can be resumed.
func (r *pushRig) device(resource string, push bool) (c *xmpptest.Client, id string) {
	c = r.Online("ana/" + resource)
	c.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	if push {
		c.Set("", enablePush(pushDomain, resource, ""))
	}
	return c, c.EnableResumption()
}

func (r *pushRig) detach(c *xmpptest.Client) {
	before := r.Metrics().Detached.Load()
	c.Drop()
	xmpptest.Eventually(r.t, "the session is detached", func() bool { return r.Metrics().Detached.Load() > before })
}

func (r *pushRig) write(bodies ...string) {
	for _, body := range bodies {
		chat(r.ben, "ana@localhost", body)
	}
	r.ben.Sync()
}

// woken awaits a notification, and returns it with its summary.
func (r *pushRig) woken(node string) (iq xmpptest.Element, summary string) {
	r.t.Helper()
	iq = r.app.Await("<iq type='set' from='localhost' to='%s'>%s</iq>", pushDomain, pubsub("<publish node='%s'/>", node))
	var fields []string
	for _, field := range iq.Child("pubsub", "publish", "item", "notification", "x").Children[1:] {
		fields = append(fields, field.Attr["var"]+"="+field.Child("value").Text)
	}
	return iq, strings.Join(fields, " ")
}

func (r *pushRig) wokenFor(node string, count int) xmpptest.Element {
	r.t.Helper()
	iq, summary := r.woken(node)
	equal(r.t, "the summary", summary, fmt.Sprintf("message-count=%d last-message-body=New message", count))
	return iq
}

// quiet proves that no notification is on its way, by awaiting a later one.
func (r *pushRig) quiet() {
	r.t.Helper()
	r.ben.Sync()
	chat(r.ben, fmt.Sprintf("marker%d@localhost", r.markers), "mark")
	r.markers++
	r.woken("marker")
	r.app.Never("<iq type='set'/>")
}

func (r *pushRig) awaitEvents(event string, n int64) {
	r.t.Helper()
	xmpptest.Eventually(r.t, fmt.Sprint(n, " are ", event), func() bool { return r.Metrics().Push.Values()[event] >= n })
}

func pushError(from string, to xmpptest.Element, kind, condition string) string {
	return fmt.Sprintf("<iq type='error' from='%s' to='localhost' id='%s'><error type='%s'><%s xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>",
		from, to.Attr["id"], kind, condition)
}

// nodes lists those of ana's registrations.
func (r *pushRig) nodes() string {
	docs, err := r.Store().ReadDocuments(r.t.Context(), []string{"ana@localhost"}, account.PushService, nil, 0)
	if err != nil {
		r.t.Fatal(err)
	}
	var nodes []string
	for _, doc := range docs {
		nodes = append(nodes, doc.ID)
	}
	slices.Sort(nodes)
	return strings.Join(nodes, " ")
}
