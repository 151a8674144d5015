package demo

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/xml"
	"errors"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"mellium.im/sasl"
	"mellium.im/xmlstream"
	"mellium.im/xmpp"
	"mellium.im/xmpp/jid"
	"mellium.im/xmpp/stanza"
)

// Each is a mean: the waits are random.
const (
	arriveAfter = 3 * time.Second
	changeEvery = 8 * time.Second
	stayFor     = 2 * time.Minute
	returnAfter = 10 * time.Second
)

const echoPrefix = "You wrote: "

type presence struct {
	XMLName xml.Name `xml:"presence"`
	Show    string   `xml:"show,omitempty"`
	Status  string   `xml:"status,omitempty"`
}

type message struct {
	stanza.Message
	Body string `xml:"body"`
}

var moods = []presence{
	{}, {Status: "At my desk"}, {Status: "Reading"}, {Show: "chat", Status: "Write to me; I answer"},
	{Show: "away", Status: "Making tea"}, {Show: "away", Status: "On a train"}, {Show: "xa", Status: "Back tomorrow"},
	{Show: "dnd", Status: "In a meeting"},
}

// Run has the crowd come, change presence, answer messages and go, until ctx ends. Failed logins go to report.
func (c Crowd) Run(ctx context.Context, report func(error)) {
	var clients sync.WaitGroup
	for i := range Users {
		clients.Go(func() {
			for wait := arriveAfter; pause(ctx, wait); wait = returnAfter {
				if err := c.visit(ctx, c.member(i)); err != nil && ctx.Err() == nil {
					report(err)
				}
			}
		})
	}
	clients.Wait()
}

// visit is one login. Being disconnected afterwards is no error: the dashboard has a button for it.
func (c Crowd) visit(ctx context.Context, address string) error {
	me, err := jid.Parse(address)
	if err != nil {
		return err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.Addr)
	if err != nil {
		return err
	}
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	context.AfterFunc(ctx, func() { conn.Close() })

	session, err := xmpp.NewClientSession(ctx, me, conn,
		xmpp.StartTLS(c.pinned()), xmpp.SASL("", c.Password, sasl.ScramSha256), xmpp.BindResource())
	if err != nil {
		return err
	}
	go func() {
		defer leave()
		_ = session.Serve(xmpp.HandlerFunc(echo))
	}()
	for session.Encode(ctx, moods[rand.N(len(moods))]) == nil && pause(ctx, changeEvery) {
		if rand.N(stayFor) < changeEvery {
			_ = session.Close()
			pause(ctx, time.Second) // for the server to close its side
			break
		}
	}
	return nil
}

// pinned trusts the one certificate that the server was started with, whoever signed it.
func (c Crowd) pinned() *tls.Config {
	return &tls.Config{ServerName: c.Domain, InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		if !bytes.Equal(state.PeerCertificates[0].Raw, c.Certificate) {
			return errors.New("the certificate is not the demo server's")
		}
		return nil
	}}
}

func echo(stream xmlstream.TokenReadEncoder, start *xml.StartElement) error {
	if start.Name.Local != "message" {
		return nil
	}
	var m message
	if err := xml.NewTokenDecoder(xmlstream.MultiReader(xmlstream.Token(*start), stream)).Decode(&m); err != nil {
		return err
	}
	// An answer is not answered, or two members would never stop.
	if m.Type != stanza.ChatMessage || m.Body == "" || strings.HasPrefix(m.Body, echoPrefix) {
		return nil
	}
	return stream.Encode(message{stanza.Message{To: m.From, Type: stanza.ChatMessage}, echoPrefix + m.Body})
}

// pause waits for mean on average, and reports false if ctx ends first.
func pause(ctx context.Context, mean time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(rand.N(2 * mean)):
		return true
	}
}
