package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

// BenchmarkLongestStall shows how long the most awkward stanzas that the default limits allow hold their loop. A
// bystander on it pings without a pause; stall-µs is its longest wait during a stanza, as the median of all rounds.
// On a busy machine read best-stall-µs, since other work only adds to a wait.
func BenchmarkLongestStall(b *testing.B) {
	fill := func(size int, start, unit, end string) string {
		return start + strings.Repeat(unit, (size-len(start)-len(end))/len(unit)) + end
	}
	const message = `<message type='chat' to='ana@localhost/desk'`
	longNS := ` xmlns:a='urn:` + strings.Repeat("x", defaults.StanzaBytes/2) + `'>`
	attributes := func(prefix string) string {
		return "<b " + prefix + strings.Join(names("a", defaults.Attributes), "='' "+prefix) + "=''/>"
	}
	full := wordy(defaults.Contacts, strings.Repeat("&", defaults.RosterBytes/defaults.Contacts-100))
	blocked := xmpptest.Account("ana", func(d *account.Dump) {
		for _, name := range names("c", defaults.Contacts) {
			d.Blocked = append(d.Blocked, name+"@localhost/"+strings.Repeat("r", defaults.RosterBytes/defaults.Contacts-30))
		}
	})
	nothing := xmpptest.Users()
	for _, tc := range []struct {
		name    string
		holding xmpptest.Option
		xml     string
	}{
		{"ping", nothing, ""},
		{"roster", full, `<iq type='get' id='r'>` + rosterItem("") + `</iq>`},
		{"roster set", full, `<iq type='set' id='r'>` + namedItem("c0", "a") + `</iq><iq type='set' id='r'>` + namedItem("c0", "b") + `</iq>`},
		{"block list", blocked, `<iq type='get' id='r'><blocklist xmlns='urn:xmpp:blocking'/></iq>`},
		{"text", nothing, fill(defaults.StanzaBytes, message+`><body>`, "'", `</body></message>`)},
		{"siblings", nothing, fill(defaults.StanzaBytes, message+`>`, "<b/>", `</message>`)},
		{"attributes", nothing, fill(defaults.StanzaBytes, message+`>`, attributes(""), `</message>`)},
		{"prefixed attributes", nothing, fill(defaults.StanzaBytes, message+` xmlns:a='u'>`, attributes("a:"), `</message>`)},
		{"long namespace", nothing, fill(defaults.StanzaBytes, message+longNS, "<a:b/>", `</message>`)},
		{"mended presence", nothing, fill(defaults.PresenceBytes, `<presence><show/>`, "<b/>", `</presence>`)},
		{"request", nothing, fill(defaults.PresenceBytes, `<presence type='subscribe' to='bystander@localhost' xmlns:a='u'>`, "<a:b/>", `</presence>`)},
		{"vCard", nothing, fill(defaults.StanzaBytes, `<iq type='set' id='v'><v:vCard xmlns:v='vcard-temp'`+longNS, "<a:b/>", `</v:vCard></iq>`)},
	} {
		b.Run(tc.name, func(b *testing.B) {
			srv := benchServer(b, tc.holding)
			ana, bystander := loggedIn(b, srv, "ana", `<iq type='get' id='r'>`+rosterItem("")+`</iq>`), loggedIn(b, srv, "bystander", "")
			var stalls []time.Duration
			for b.Loop() {
				stalls = append(stalls, longestWait(b, bystander, func() {
					if answer := ana.ask(b, tc.xml); strings.Contains(string(answer[:min(len(answer), 200)]), "error") {
						b.Errorf("got %.300s", answer)
					}
				}))
			}
			slices.Sort(stalls)
			b.ReportMetric(float64(stalls[len(stalls)/2].Microseconds()), "stall-µs")
			b.ReportMetric(float64(stalls[0].Microseconds()), "best-stall-µs")
		})
	}
}

func longestWait(b *testing.B, bystander *pipe, operation func()) (longest time.Duration) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		operation()
	}()
	for {
		began := time.Now()
		bystander.ask(b, "")
		longest = max(longest, time.Since(began))
		select {
		case <-done:
			return longest
		default:
		}
	}
}
