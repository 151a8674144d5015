package account

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"xmppd/internal/stanza"
)

func TestSnapshotKeepsTheRecord(t *testing.T) {
	want := &Record{
		JID: "ana@a.test", Version: Version{7, 9}, PasswordEpoch: 3, HasPEP: true, PEP: Summarise(phoneNodes(), true),
		Credentials: Credentials{SHA256: &Keys{Salt: []byte("salt"), Iterations: 4096, StoredKey: []byte{1}, ServerKey: []byte{2}}},
		Contacts: []Contact{
			{JID: "b.test", State: Listed, Groups: []string{"x"}},
			{JID: "ben@a.test", State: Listed | Both, Name: "Zoë", Groups: []string{"A & B", "c"}},
			{JID: "ben@b.test", State: PendingIn},
		},
		Blocked: []string{"c.test", "eve@a.test"},
		HasPush: true, Prefs: Prefs{ArchiveRoster, []string{"b.test", "cy@b.test/r"}, []string{"ben@a.test"}},
	}
	s := NewSnapshot(want)
	if got := s.Record(); !reflect.DeepEqual(got, want) || !s.HasRequests {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestPatchingMatchesAModel(t *testing.T) {
	random, model := rand.New(rand.NewPCG(3, 4)), map[string]Contact{}
	s := NewSnapshot(&Record{JID: "ana@a.test", Blocked: []string{"eve@a.test"}})
	for step := range 1500 {
		c := Contact{JID: fmt.Sprintf("u%d@%c.test", random.IntN(200), 'a'+random.IntN(2))}
		if random.IntN(4) > 0 {
			// Long names take the table past 16-bit offsets.
			c.State, c.Name = State(1+random.IntN(63)), fmt.Sprint(step, strings.Repeat("n", random.IntN(600)))
		}
		next := s.WithContact(c, Version{Revision: uint64(step)})
		var changed []string
		s.Differences(next, func(_, after Item) { changed = append(changed, after.JID()) })
		if _, had := model[c.JID]; (had || c.State != 0) != reflect.DeepEqual(changed, []string{c.JID}) {
			t.Fatalf("step %d changed %s, but the differences are %v", step, c.JID, changed)
		}
		if got := next.Item(c.JID).Contact(); !reflect.DeepEqual(got, c) {
			t.Fatalf("step %d: got %+v, want %+v", step, got, c)
		}
		model[c.JID], s = c, next
		maps.DeleteFunc(model, func(_ string, c Contact) bool { return c.State == 0 })
	}
	got := map[string]Contact{}
	for item := range s.Items {
		got[item.JID()] = item.Contact()
	}
	if !reflect.DeepEqual(got, model) || s.contacts()[0] != 4 || !s.Blocks(stanza.Trusted("eve@a.test")) {
		t.Fatalf("%d contacts with %d-byte offsets; want the model's %d", len(got), s.contacts()[0], len(model))
	}
}

func TestBlocks(t *testing.T) { // XEP-0191 §6
	s := NewSnapshot(&Record{JID: "ana@a.test", Blocked: []string{"a.test", "ben@b.test", "cy@b.test/bot", "c.test/r"}})
	for peer, want := range map[string]bool{
		"eve@a.test/x": true, "ana@a.test/x": false, "a.test": false, "ben@b.test/x": true,
		"cy@b.test/bot": true, "cy@b.test/desk": false, "cy@b.test": false, "c.test/r": true, "c.test": false,
	} {
		if got := s.Blocks(stanza.Trusted(peer)); got != want {
			t.Errorf("Blocks(%s) = %v", peer, got)
		}
	}
}
