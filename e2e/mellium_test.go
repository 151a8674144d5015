package e2e

import (
	"context"
	"encoding/xml"
	"net"
	"testing"

	"mellium.im/sasl"
	"mellium.im/xmlstream"
	"mellium.im/xmpp"
	"mellium.im/xmpp/jid"
	"mellium.im/xmpp/roster"
	"mellium.im/xmpp/stanza"

	"xmppd/internal/xmpptest"
)

func TestMelliumSeesAContactArriveChangeAndDrop(t *testing.T) {
	srv := startForClients(t)
	ctx, cancel := context.WithTimeout(context.Background(), xmpptest.Patience)
	defer cancel()
	conn, err := net.Dial("tcp", srv.Settings.Listen)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	ana, err := xmpp.NewClientSession(ctx, jid.MustParse("ana@localhost"), conn, xmpp.StartTLS(xmpptest.TLSConfig("localhost")),
		xmpp.SASL("", xmpptest.Password, sasl.ScramSha256Plus), xmpp.BindResource())
	if err != nil {
		t.Fatal(err)
	}

	type presence struct {
		stanza.Presence
		Status string `xml:"status"`
	}
	seen := make(chan presence, 16)
	go func() {
		_ = ana.Serve(xmpp.HandlerFunc(func(r xmlstream.TokenReadEncoder, start *xml.StartElement) error { // ends with conn
			var p presence
			if xml.NewTokenDecoder(xmlstream.MultiReader(xmlstream.Token(*start), r)).Decode(&p) == nil {
				seen <- p
			}
			return nil
		}))
	}()
	expect := func(from string, kind stanza.PresenceType, status string) {
		t.Helper()
		select {
		case p := <-seen:
			if p.From.String() != from || p.Type != kind || p.Status != status {
				t.Fatalf("got %+v, want %s %q %q", p, from, kind, status)
			}
		case <-ctx.Done():
			t.Fatalf("no presence from %s", from)
		}
	}

	contacts := roster.Fetch(ctx, ana)
	if !contacts.Next() || contacts.Item().JID.String() != "ben@localhost" || contacts.Close() != nil {
		t.Fatalf("the roster has %+v, %v", contacts.Item(), contacts.Err())
	}
	if err := ana.Send(ctx, stanza.Presence{}.Wrap(nil)); err != nil {
		t.Fatal(err)
	}
	expect(ana.LocalAddr().String(), stanza.AvailablePresence, "")
	ben := srv.Online("ben/desk")
	expect(ben.JID, stanza.AvailablePresence, "")
	ben.Send(status("lunch"))
	expect(ben.JID, stanza.AvailablePresence, "lunch")
	ben.Drop()
	expect(ben.JID, stanza.UnavailablePresence, "")
}
