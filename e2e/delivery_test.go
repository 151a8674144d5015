package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestMessageDeliveryTable(t *testing.T) { // RFC 6121 §8.5.4
	srv := start(t, xmpptest.Users("ana", "many", "negative", "away"))
	resources := map[string]*xmpptest.Client{"unavailable": srv.Login("many/unavailable")}
	for who, priority := range map[string]int{"many/high": 5, "many/low": 0, "many/minus": -1, "negative/only": -1} {
		c := srv.Login(who)
		c.Send(`<presence><priority>%d</priority></presence>`, priority)
		c.Sync()
		resources[who[strings.Index(who, "/")+1:]] = c
	}
	ana := srv.Login("ana/desk")

	// An outcome lists who gets the message, with "error" for the sender. Where the RFC gives a choice, | separates them.
	const either = "|error"
	for _, row := range []struct {
		to       string
		outcomes [4]string
	}{
		{"nobody@localhost", [4]string{either, either, "error", ""}},
		{"nobody@localhost/a", [4]string{either, either, either, either}},
		{"away@localhost", [4]string{"", "", "error", ""}},
		{"away@localhost/a", [4]string{either, "", either, either}},
		{"negative@localhost", [4]string{"", "", "error", ""}},
		{"negative@localhost/only", [4]string{"only", "only", "only", "only"}},
		{"negative@localhost/a", [4]string{either, "", either, either}},
		{"many@localhost", [4]string{"high|high low", "high|high low", "error", "high low"}},
		{"many@localhost/low", [4]string{"low", "low", "low", "low"}},
		{"many@localhost/unavailable", [4]string{"unavailable", "unavailable", "unavailable", "unavailable"}},
		{"many@localhost/a", [4]string{either, "high|high low", either, either}},
	} {
		for i, kind := range []string{"normal", "chat", "groupchat", "headline"} {
			ana.Send(`<message to='%s' type='%s' id='m'><body>%[2]s</body></message>`, row.to, kind)
			var got []string
			for _, e := range ana.Drain() {
				want(t, e, `<message type='error' id='m' from='`+row.to+`'/>`)
				refused(t, e, "service-unavailable")
				got = append(got, "error")
			}
			for name, c := range resources {
				for _, e := range only(c.Drain(), `<message/>`) {
					want(t, e, `<message from='ana@localhost/desk' to='`+row.to+`'/>`) // 'to' is never rewritten
					got = append(got, name)
				}
			}
			slices.Sort(got)
			if !slices.Contains(strings.Split(row.outcomes[i], "|"), strings.Join(got, " ")) {
				t.Errorf("%s to %s reached %q, want %q", kind, row.to, got, row.outcomes[i])
			}
		}
	}

	resources["only"].Send(`<presence/>`) // what was stored comes once the priority allows it
	resources["only"].Await(`<message type='chat' to='negative@localhost'/>`)
}

func TestMessageWithoutAddressGoesToTheSendersAccount(t *testing.T) { // RFC 6120 §10.3.1
	ana := start(t, xmpptest.Users("ana")).Online("ana/desk")
	ana.Send(said("note"))
	ana.Await(`<message from='ana@localhost/desk'><body>note</body></message>`)
}

func TestIQBetweenUsers(t *testing.T) { // RFC 6121 §8.5.2.1.3, §8.5.3
	srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("stranger"))
	ana, ben, stranger := srv.Online("ana/desk"), srv.Online("ben/phone"), srv.Online("stranger/a")
	const query = `<query xmlns='urn:example:game'/>`
	exchange := func(from *xmpptest.Client) {
		t.Helper()
		from.Send(`<iq type='get' id='1' to='ben@localhost/phone'>` + query + `</iq>`)
		ben.Await(`<iq type='get' id='1' from='%s'>`+query+`</iq>`, from.JID)
		ben.Send(`<iq type='result' id='1' to='%s'/>`, from.JID)
		from.Await(`<iq type='result' id='1' from='ben@localhost/phone'/>`)
	}
	exchange(ana)

	for _, to := range []string{"ben@localhost", "ben@localhost/absent", "nobody@localhost", "nobody@localhost/a"} {
		answer := ana.IQ("get", to, query)
		refused(t, answer, "service-unavailable")
		want(t, answer, `<iq from='`+to+`'/>`)
	}
	ben.Never(`<iq/>`)
	exchange(stranger) // a deliberate deviation from §8.5.3.1: people call whoever has written to them
}

func TestStanzasArriveInTheOrderSent(t *testing.T) { // RFC 6120 §10.1
	srv := start(t, xmpptest.Users("ana", "ben"))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	var burst strings.Builder
	for i := range 300 {
		burst.WriteString(chat([]string{"ben@localhost", ben.JID}[i%2], fmt.Sprint(i)))
		if i%50 == 0 { // suspends the stream for SQL
			fmt.Fprintf(&burst, `<iq type='set' id='r'>`+rosterItem(`<item jid='c%d@localhost'/>`)+`</iq>`, i)
		}
	}
	ana.Send(burst.String())
	for i := range 300 {
		want(t, ben.Await(`<message/>`), said(fmt.Sprint(i)))
	}
}
