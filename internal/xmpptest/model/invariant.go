package model

import (
	"fmt"
	"maps"
	"strings"

	"xmppd/internal/xmpptest"
)

// stored is what the service holds for an account. Concurrent changes may land in any order, so it is asked.
type stored struct {
	roster map[string]string
	blocks map[string]bool
}

func (m *Model) ask(user string) stored {
	c := m.at.Login(user + "/judge")
	defer c.Close()
	s := stored{roster: map[string]string{}, blocks: map[string]bool{}}
	for jid, item := range c.Roster() {
		s.roster[jid] = state(item)
	}
	for _, item := range c.Get("", `<blocklist xmlns='urn:xmpp:blocking'/>`).Child("blocklist").Children {
		s.blocks[item.Attr["jid"]] = true
	}
	return s
}

func state(item xmpptest.Element) string { return item.Attr["subscription"] + "/" + item.Attr["ask"] }

func (s stored) has(contact, direction string) bool {
	return strings.HasPrefix(s.roster[contact], direction) || strings.HasPrefix(s.roster[contact], "both")
}

func (m *Model) faults() (faults []string) {
	m.gateway.settle()
	truth := map[string]stored{}
	for _, user := range users {
		truth[xmpptest.JID(user)] = m.ask(user)
	}
	for a, ours := range truth {
		for b, theirs := range truth {
			if ours.has(b, "to") != theirs.has(a, "from") {
				faults = append(faults, fmt.Sprintf("half a subscription: %s has %q, %s has %q", a, ours.roster[b], b, theirs.roster[a]))
			}
		}
	}
	for _, watcher := range m.actors {
		faults = append(faults, m.gateway.faultsAbout(watcher, truth[watcher.bare])...)
		if watcher.client == nil {
			continue
		}
		watcher.client.Drain()
		ours := truth[watcher.bare]
		if !maps.Equal(watcher.roster, ours.roster) {
			faults = append(faults, fmt.Sprintf("%s was pushed %v, but its roster is %v\n%s", watcher.jid, watcher.roster, ours.roster, watcher.story("roster")))
		}
		faults = append(faults, m.gateway.faultsOf(watcher, ours)...)
		for _, subject := range m.actors {
			own := subject.bare == watcher.bare
			if watcher.status == "" || own && subject.invisible { // XEP-0186 does not say what one's own resources see
				continue
			}
			want := ""
			if own || ours.has(subject.bare, "to") && !subject.invisible && !ours.blocks[subject.bare] && !truth[subject.bare].blocks[watcher.bare] {
				want = subject.status
			}
			if got := watcher.view[subject.jid]; got != want {
				faults = append(faults, fmt.Sprintf("%s sees %s as %q, want %q\n%s%s",
					watcher.jid, subject.jid, got, want, watcher.story(subject.bare), subject.story(watcher.bare)))
			}
		}
	}
	return faults
}

func (s stored) blocksForeign(jid string) bool {
	return s.blocks[jid] || s.blocks[bare(jid)] || s.blocks[gatewayDomain]
}

// faultsOf checks what a user sees of the gateway's addresses.
func (g *gateway) faultsOf(watcher *actor, ours stored) (faults []string) {
	for _, address := range addresses {
		for _, resource := range resources {
			jid, want := address+"/"+resource, ""
			if g.client != nil && g.sides[tie{address, watcher.bare}].from && !ours.blocksForeign(jid) {
				want = g.status[jid]
			}
			// A gateway that has missed an "unsubscribe" goes on sending, as anyone may, but is not asked (RFC 6121 §4.6).
			if got := watcher.view[jid]; watcher.status != "" && got != want && (got != "" || ours.has(address, "to")) {
				faults = append(faults, fmt.Sprintf("%s sees %s as %q, want %q\n%s%s",
					watcher.jid, jid, got, want, watcher.story(address), g.story(watcher.bare)))
			}
		}
	}
	return faults
}

// faultsAbout checks what those addresses see of a user, which only the user's half of a subscription decides.
func (g *gateway) faultsAbout(subject *actor, theirs stored) (faults []string) {
	for _, address := range addresses {
		want := ""
		if g.client != nil && theirs.has(address, "from") && !subject.invisible && !theirs.blocksForeign(address) {
			want = subject.status
		}
		if got := g.view[tie{address, subject.jid}]; got != want {
			faults = append(faults, fmt.Sprintf("%s sees %s as %q, want %q\n%s%s",
				address, subject.jid, got, want, g.story(subject.bare), subject.story(address)))
		}
	}
	return faults
}
