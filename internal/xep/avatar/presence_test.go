package avatar

import (
	"math/rand/v2"
	"strings"
	"testing"

	"xmppd/internal/router"
	"xmppd/presence"
	"xmppd/session"
)

func TestPresenceGrowsByItsHashAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 12))
	children := []string{
		"<p:a/>", "<p:a p:b='\"\"\"\"'/>", `<b c="''''"/>`, "<status>>>>>\"\"''</status>", "<status><![CDATA[<<<<&&&&]]></status>", " ",
		"<x xmlns='" + nsUpdate + "'/>", "<u:x/>", "<u:x><u:photo>own</u:photo></u:x>", beforeHash + "0a" + afterHash,
	}
	for range 300 {
		xml := `<presence id="''''>>>>" xmlns:u='` + nsUpdate + "' xmlns:p='" + strings.Repeat("n", 1+random.IntN(900)) + "'>"
		for range random.IntN(200) {
			xml += children[random.IntN(len(children))]
		}
		xml += "</presence>"
		el, err := router.Parse([]byte(xml))
		if err != nil {
			t.Fatal(err)
		}
		st := &session.Stanza{Kind: session.Available, From: "ana@a.test/r", XML: string(appendWithHash(nil, el, ""))}
		for _, digit := range "abc" { // each new avatar rewrites the last result
			hash := strings.Repeat(string(digit), 40)
			st = amended(st, hash)
			if el, err = presence.Element(st); err != nil || photo(el).Text() != hash || len(st.XML) > len(xml)+len(beforeHash+hash+afterHash) {
				t.Fatalf("%s\nbecame %s: %v", xml, st.XML, err)
			}
		}
	}
}
