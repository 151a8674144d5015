package account

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"
)

const (
	nickNode    = "http://jabber.org/protocol/nick"
	devicesNode = "eu.siacs.conversations.axolotl.devicelist"
	faceHash    = "111f4b3c50d7b0df729d299bc6f8e9ef9066971f"
)

var published = time.Unix(1_800_000_000, 0)

// node takes settings such as "access_model=open".
func node(name, id, payload string, settings ...string) Node {
	config := "<x xmlns='jabber:x:data' type='submit'>"
	for _, setting := range settings {
		field, value, _ := strings.Cut(setting, "=")
		config += "<field var='pubsub#" + field + "'><value>" + value + "</value></field>"
	}
	n := Node{Name: name, Config: []byte(config + "</x>")}
	if id != "" {
		n.Last = &Document{ID: id, XML: []byte(payload), Updated: published}
	}
	return n
}

func avatarNode(settings ...string) Node {
	return node(AvatarNode, faceHash, `<metadata xmlns="`+AvatarNode+`"><info bytes="12345" height="192" id="`+faceHash+
		`" type="image/jpeg" width="192"/></metadata>`, settings...)
}

func phoneNodes() []Node {
	return []Node{
		avatarNode(), node("urn:xmpp:avatar:data", "", ""),
		node(nickNode, "current", `<nick xmlns="`+nickNode+`">Zoë Åkesson</nick>`),
		node(devicesNode, "current", `<list xmlns="eu.siacs.conversations.axolotl"><device id="1234567890"/><device id="987654321"/></list>`, "access_model=open"),
		node("eu.siacs.conversations.axolotl.bundles:1234567890", "", "", "access_model=open"),
		node("eu.siacs.conversations.axolotl.bundles:987654321", "", "", "access_model=open"),
		node("urn:xmpp:bookmarks:1", "", "", "access_model=whitelist", "send_last_published_item=never"),
	}
}

func keptItems(s Summary) map[string]string {
	items := map[string]string{}
	for item := range s.Items {
		items[item.Node] = string(item.AppendTo(nil))
	}
	return items
}

func TestSummaryIsSmallForAPhoneAndNothingWithoutNodes(t *testing.T) {
	if s := Summarise(phoneNodes(), true); len(s) > 256 || len(keptItems(s)) != 3 || s.Avatar() != faceHash {
		t.Errorf("a phone's summary has %d bytes: %q", len(s), s)
	}
	if s := Summarise(nil, true); s != "" {
		t.Errorf("without nodes it is %q", s)
	}
}

func TestSummaryKeepsOnlyWhatAllContactsGet(t *testing.T) {
	type outcome struct{ kept, stored, storedForOwner, avatar bool }
	for setting, want := range map[string]outcome{
		"access_model=open":                {kept: true, avatar: true},
		"access_model=presence":            {kept: true, avatar: true},
		"access_model=roster":              {stored: true, storedForOwner: true},
		"access_model=authorize":           {stored: true, storedForOwner: true},
		"access_model=whitelist":           {storedForOwner: true},
		"access&#95;model=whitelist":       {storedForOwner: true},
		"access_model=open</value><value>": {stored: true, storedForOwner: true},
		"send_last_published_item=on_sub":  {avatar: true},
		"send_last_published_item=often":   {stored: true, storedForOwner: true, avatar: true},
		"deliver_notifications=0":          {avatar: true},
		"deliver_payloads=false":           {stored: true, storedForOwner: true, avatar: true},
		"title=<":                          {stored: true, storedForOwner: true},
	} {
		s := Summarise([]Node{avatarNode(setting)}, true)
		if got := (outcome{len(keptItems(s)) == 1, s.Stored(AvatarNode, false), s.Stored(AvatarNode, true), s.Avatar() != ""}); got != want {
			t.Errorf("%s: got %+v, want %+v", setting, got, want)
		}
	}
}

func TestSummaryKeepsAnItemExactlyOrLeavesItStored(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 12))
	pieces := append([]string{faceHash, "ë", "'", `"`, "x", "\x00", "\x01", "\xff", strings.Repeat("y", 200)}, phrases[:32]...)
	var kept, stored int
	for range 500 {
		nodes, want := []Node{avatarNode()}, map[string]string{}
		for _, name := range KeptNodes[1:] {
			payload := "<a/>"
			for range random.IntN(12) {
				payload += pieces[random.IntN(len(pieces))]
			}
			nodes, want[name] = append(nodes, node(name, "<i>", payload)), "<item id='&lt;i>'>"+payload+"</item>"
		}
		s := Summarise(nodes, true)
		got := keptItems(s)
		for name, xml := range want {
			switch {
			case got[name] == xml && !s.Stored(name, true):
				kept++
			case got[name] == "" && s.Stored(name, false):
				stored++
			default:
				t.Fatalf("%s: got %q, want %q", name, got[name], xml)
			}
		}
		if len(s) > maxKeptBytes+80 {
			t.Fatalf("a summary of %d bytes", len(s))
		}
	}
	if kept == 0 || stored == 0 {
		t.Fatalf("%d items were kept and %d left; want some of each", kept, stored)
	}
}

func TestSummaryLeavesALongItemStoredHoweverWellItPacks(t *testing.T) {
	s := Summarise([]Node{avatarNode(), node(nickNode, "a", "<a>"+strings.Repeat(faceHash, 100)+"</a>")}, true)
	if keptItems(s)[nickNode] != "" || !s.Stored(nickNode, false) {
		t.Errorf("got %q", s)
	}
}

// BenchmarkSnapshotHeap reports the heap of an account with 18 contacts.
func BenchmarkSnapshotHeap(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for name, nodes := range map[string][]Node{"plain": nil, "phone": phoneNodes()} {
		b.Run(name, func(b *testing.B) {
			keys := &Keys{Salt: make([]byte, 16), Iterations: 4096, StoredKey: make([]byte, 32), ServerKey: make([]byte, 32)}
			r := &Record{JID: "user1000000@example.org", Credentials: Credentials{SHA1: keys, SHA256: keys}}
			for i := range 18 {
				r.Contacts = append(r.Contacts, Contact{JID: fmt.Sprintf("user%d@example.org", 1000001+i), State: Listed | Both})
			}
			held := make([]*Snapshot, b.N)
			before := heap()
			for i := range held {
				r.PEP = Summarise(nodes, true)
				held[i] = NewSnapshot(r)
			}
			b.ReportMetric((heap()-before)/float64(b.N), "heap-B/account")
			b.ReportMetric(float64(len(held[0].PEP())), "summary-B")
		})
	}
}
