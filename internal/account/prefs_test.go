package account

import (
	"testing"
	"unsafe"

	"xmppd/internal/stanza"
)

func TestArchives(t *testing.T) { // XEP-0441 §2.3
	const lists = "<always><jid>Cy@b.test</jid><jid>dee@b.test/desk</jid><jid>eve@b.test</jid></always>" +
		"<never><jid>cy@b.test/bot</jid><jid>dee@b.test</jid><jid>eve@b.test</jid></never>"
	for _, rule := range archivingNames {
		s := NewSnapshot(&Record{
			JID: "ana@a.test", Blocked: []string{"c.test"}, Prefs: StoredPrefs([]byte("<prefs default='" + rule + "'>" + lists + "</prefs>")),
			Contacts: []Contact{{JID: "asking@a.test", State: PendingIn}},
		}).WithContact(Contact{JID: "ben@a.test", State: Listed}, Version{})
		for peer, want := range map[string]bool{
			"cy@b.test/desk": true, "cy@b.test/bot": false, "dee@b.test/desk": true, "dee@b.test": false, "eve@b.test/x": false,
			"ben@a.test/x": rule != "never", "asking@a.test": rule == "always", "b.test": rule == "always",
		} {
			var got bool
			if allocs := testing.AllocsPerRun(10, func() { got = s.Archives(stanza.Trusted(peer)) }); got != want || allocs > 0 {
				t.Errorf("by default %s, Archives(%s) = %v, with %v allocations", rule, peer, got, allocs)
			}
		}
	}
}

func TestAnAccountWithoutPrefsArchivesAllAndPaysNothing(t *testing.T) {
	s := NewSnapshot(&Record{JID: "ana@a.test"})
	if !s.Archives(stanza.Trusted("ben@b.test")) || s.prefs() != "" || unsafe.Sizeof(*s) > 72 {
		t.Errorf("the preferences are %q, and the snapshot has %d bytes", s.prefs(), unsafe.Sizeof(*s))
	}
}
