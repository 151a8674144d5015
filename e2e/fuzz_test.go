package e2e

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

// FuzzStream takes a stream part of the way through a login, and then sends it anything, in pieces of any size.
// The server must not panic, must write only well-formed XML to that stream and to a contact, and must let go of it.
func FuzzStream(f *testing.F) {
	stages := append(logIn("ana"), `<enable `+nsSM+` resume='true'/>`, `<iq type='get' id='r'>`+rosterItem("")+`</iq><presence/>`)
	const bound = 4
	for stage, next := range stages {
		f.Add(uint8(stage), uint8(7), next)
	}
	for _, beforeLogin := range []string{
		`<starttls ` + nsTLS + `/>`,
		`<auth ` + nsSASL + ` mechanism='SCRAM-SHA-1'>biwsbj1hbmEscj1hYmM=</auth><response ` + nsSASL + `>=</response><abort ` + nsSASL + `/>`,
		authenticate("PLAIN", plain("ana"), agent+requestToken+`<resume `+nsSM+` previd='a' h='1'/><bind xmlns='urn:xmpp:bind:0'><tag>t</tag><enable `+nsSM+`/>`+inactive+`</bind>`),
		withToken("token", agent+`<fast xmlns='urn:xmpp:fast:0' count='1'/>`),
		`<iq type='set' id='1'><query xmlns='jabber:iq:auth'><username>ana</username><password>` + xmpptest.Password + `</password><resource>r</resource></query></iq>`,
	} {
		f.Add(uint8(1), uint8(0), beforeLogin)
	}
	f.Add(uint8(3), uint8(0), `<resume `+nsSM+` previd='a' h='4294967295'/>`)
	iq := func(kind, payload string) string { return `<iq type='` + kind + `' id='&apos;'>` + payload + `</iq>` }
	for _, online := range []string{
		`<r ` + nsSM + `/><a ` + nsSM + ` h='1'/>` + inactive + active + `</stream:stream>`,
		`<message to='ben@localhost' type='chat' id='&lt;' xml:lang='en' xmlns:p='urn:p' p:a='"'><body>&#233;<![CDATA[<]]></body><p:x/></message>`,
		`<c:message xmlns:c='jabber:client' xmlns='urn:p' to='ana@localhost'><x/></c:message>` + chat("nobody@localhost/a", "b"),
		`<presence id='1'><show>away</show><priority>-1</priority><c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='n' ver='v'/></presence>`,
		`<presence to='ben@localhost/phone'/><presence to='ben@localhost' type='probe'/><presence type='unavailable'><status>a</status></presence>`,
		`<presence to='ben@localhost' type='unsubscribe'/><presence to='ben@localhost' type='subscribe'><p:x xmlns:p='urn:p'/></presence>`,
		`<iq type='get' id='1' to='ben@localhost/phone'>` + ping + `</iq><iq type='error' id='1' to='ben@localhost/phone'/>`,
		iq("set", rosterItem(`<item jid='a@localhost' name='&quot;'><group>g</group></item>`)) + iq("get", `<query xmlns='jabber:iq:roster' ver=''/>`),
		iq("set", `<block xmlns='urn:xmpp:blocking'><item jid='ben@localhost'/></block>`) + iq("set", `<unblock xmlns='urn:xmpp:blocking'/>`),
		iq("set", `<invisible xmlns='urn:xmpp:invisible:1' probe='1'/>`) + iq("set", `<enable xmlns='urn:xmpp:carbons:2'/>`),
		iq("set", `<vCard xmlns='vcard-temp'><FN>a</FN></vCard>`) + iq("get", `<vCard xmlns='vcard-temp'/>`),
		iq("set", `<pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='n'><item id='i'><x xmlns='urn:p'/></item></publish></pubsub>`) +
			iq("get", `<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'/></pubsub>`),
		iq("get", `<query xmlns='http://jabber.org/protocol/disco#info' node='n'/>`),
	} {
		f.Add(uint8(bound), uint8(0), online)
		f.Add(uint8(len(stages)), uint8(1), online)
	}

	srv := xmpptest.Start(f, xmpptest.Mutual("ana", "ben"), xmpptest.Unthrottled(), xmpptest.Set(func(s *config.Settings) {
		s.AllowLegacyAuth, s.Limit.FailedLoginsPerAccount = true, 1e6
	}))
	contact := srv.Online("ben/phone")
	f.Fuzz(func(t *testing.T, stage, piece uint8, input string) {
		p := openPipe(srv)
		p.write([]byte(strings.Join(stages[:int(stage)%(len(stages)+1)], "")))
		size := int(piece)
		if size == 0 {
			size = max(len(input), 1)
		}
		for chunk := range slices.Chunk([]byte(input), size) {
			p.write(chunk)
		}
		p.write([]byte("]]>'\"<<\x00</stream:stream>")) // an error in every state of the parser
		output, _ := p.await(t, "<proceed")
		p.close()

		if err := wellFormedSoFar(output); err != nil {
			t.Errorf("%v in %q", err, output)
		}
		contact.In(t).Drain()
		m := srv.Metrics()
		xmpptest.Eventually(t, "only the contact's stream is left", func() bool {
			return m.Negotiating.Load() == 0 && m.Authenticated.Load() == 0 && m.Bound.Load() == 1
		})
		if m.Panics.Load() > 0 {
			t.Fatal("the server panicked")
		}
	})
}

func wellFormedSoFar(stream []byte) error {
	d := xml.NewDecoder(bytes.NewReader(stream))
	for {
		_, err := d.Token()
		var syntax *xml.SyntaxError
		if errors.Is(err, io.EOF) || errors.As(err, &syntax) && syntax.Msg == "unexpected EOF" {
			return nil
		} else if err != nil {
			return err
		}
	}
}
