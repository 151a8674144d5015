package presence

import (
	"slices"
	"testing"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

func TestEventThatFollowsASessionIsNotOutdated(t *testing.T) {
	const (
		head  = "<presence from='room@rooms.localhost/ben' to='ana@localhost/desk'"
		back  = head + "/>"
		kick  = head + " type='unavailable'><x xmlns='" + nsOccupant + "'><status code='307'/></x></presence>"
		stale = head + "><show>away</show></presence>"
	)
	for name, c := range map[string]struct{ direct, followed, want []string }{
		"it came too early": {[]string{back}, []string{stale, kick, back}, []string{back, kick, back}},
		"it came both ways": {[]string{kick, back}, []string{stale, kick, back}, []string{kick, back}},
	} {
		a := newAudience(0)
		r, table := a.readers[0], &a.service.sightings
		table.unpack(r.session, true, slices.Values([]stanza.JID{}), func() {})
		for i, xml := range slices.Concat(c.direct, c.followed) {
			in, err := router.Reread([]byte(xml))
			if err != nil {
				t.Fatal(err)
			}
			table.deliver(r.session, readNews(in, []byte(xml), 0), i >= len(c.direct))
		}
		taken, _ := r.session.Take(r, a.taken, 1<<16)
		if !slices.EqualFunc(taken, c.want, func(st *session.Stanza, xml string) bool { return st.XML == xml }) {
			t.Errorf("%s: got %d stanzas, want %q", name, len(taken), c.want)
		}
	}
}
