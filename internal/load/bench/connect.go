package bench

import (
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"time"

	"xmppd/internal/load/client"
)

// newClients describes the fleet's users to package client.
func (f *fleet) newClients() *client.Group {
	g := &client.Group{
		Names: f.names, LargeStanza: f.LargeStanza, WebSocket: f.WebSocket, WebSocketPath: f.WebSocketPath, Driver: f,
		Lost: func(i int, err error) { f.fail(fmt.Errorf("%s, who was online: %w", f.names.JID(i), err)) },
	}
	if f.Phone {
		g.Kind = client.Phone
	}
	return g
}

// route is that of user i's socket.
func (f *fleet) route(i int) client.Route {
	route := client.Route{Addr: f.Servers[i%len(f.Servers)], Source: i, Narrow: f.readsSlowly(i), Timeout: f.Timeout}
	if f.usesTLS(i) {
		route.TLS = f.tls
	}
	return route
}

// tlsConfig is nil if there is to be no TLS.
func (f *fleet) tlsConfig() *tls.Config {
	offered := map[string][]tls.CurveID{"x25519": {tls.X25519}, "mlkem": {tls.X25519MLKEM768}}[f.TLS]
	if offered == nil && f.Phone {
		offered = []tls.CurveID{tls.X25519MLKEM768, tls.X25519}
	}
	if offered == nil {
		return nil
	}
	return &tls.Config{
		ServerName: f.names.Domain, CurvePreferences: offered,
		InsecureSkipVerify:          true, // the accounts are made up and their passwords are public, so there is nothing to protect
		DynamicRecordSizingDisabled: true, // a stanza is one record
		VerifyConnection: func(state tls.ConnectionState) error {
			f.keyExchanges.LoadOrStore(state.CurveID, nil)
			return nil
		},
	}
}

// negotiated names the key exchanges that the server has chosen.
func (f *fleet) negotiated() string {
	var names []string
	for id := range f.keyExchanges.Range {
		names = append(names, id.(tls.CurveID).String())
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

// connect brings user i online. Given the user's previous client, it resumes that one's session.
func (f *fleet) connect(ctx context.Context, i int, previous *client.Client) error {
	var c *client.Client
	if previous != nil {
		c = previous.Successor()
	} else {
		c = f.clients.New(i, f.isManaged(i))
	}
	route := client.Route{Pipe: f.Pipe, Timeout: f.Timeout}
	if f.Pipe == nil {
		route = f.route(i)
	}
	err := c.LogIn(ctx, route)
	if err == nil {
		f.user(i).client.Store(c)
	}
	return err
}

// insist connects as a real client does, trying again after a temporary failure.
func (f *fleet) insist(ctx context.Context, i int, previous *client.Client) error {
	deadline := time.Now().Add(f.Timeout)
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := f.connect(ctx, i, previous)
		if err == nil {
			return nil
		}
		if !client.Temporary(err) || time.Now().After(deadline) || sleep(ctx, pause) != nil {
			return fmt.Errorf("%s could not log in: %w", f.names.JID(i), err)
		}
		if f.retries.Add(1) == 1 {
			first := fmt.Errorf("%s: %w", f.names.JID(i), err)
			f.refusal.Store(&first)
			f.say("the first login to be tried again is that of %v", first)
		}
	}
}
