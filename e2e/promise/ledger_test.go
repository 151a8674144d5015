package promise

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// ledger is what has become of each message, and the checks on that.
type ledger struct {
	t        *testing.T
	round    int
	messages map[string]*message
	owed     map[*message]bool // acknowledged, but not yet seen to arrive
	events   []event
	totals   map[string]int
	kills    int  // the rounds with a kill that are over
	killing  bool // from a kill to the end of its round
}

type message struct {
	name    string
	sender  *device
	address string
	to      string // its bare JID
	kills   int    // ledger.kills when it was written
	first   int    // its first event

	edition  int // see post
	sendings int
	blind    bool // it has been sent again without the server's last word on it
	ids      map[entry]string

	acked   string // the element that said so
	refused bool
	arrived bool
}

// sending is a message as the server must see it: one and the same, however often it is sent or delivered.
type sending struct {
	*message
	edition int
}

// entry is a sending in one account's log.
type entry struct {
	account string
	edition int
}

type event struct {
	at      time.Time
	message *message
	device  *device // nil for what concerns all
	text    string
}

type complaint struct {
	message *message
	device  *device
	text    string
}

func (l *ledger) calmSince(kills int) bool { return l.kills == kills && !l.killing }

func (l *ledger) compose(sender *device, address string) *message {
	m := &message{
		name: fmt.Sprint("m", len(l.messages)), sender: sender, address: address, to: xmpptest.JID(address),
		kills: l.kills, first: len(l.events), ids: map[entry]string{},
	}
	l.messages[m.name] = m
	return m
}

// post returns a message's XML. One that is sent again is a new edition, and may get a new stanza id, only if the server
// cannot know it: its acknowledgement may have been lost, with a node or with the sender's session.
func (l *ledger) post(m *message) string {
	if m.sendings++; m.edition == 0 || m.blind || !l.calmSince(m.kills) {
		m.edition++
	} else {
		l.totals["sends the same again"]++
	}
	l.tell(m, m.sender, "sends", "edition %d, to %s", m.edition, m.address)
	return fmt.Sprintf("<message type='chat' id='%s' to='%s'><body>%[1]s</body><edition xmlns='urn:xmppd:test' n='%[3]d'/></message>",
		m.name, m.address, m.edition)
}

func (l *ledger) acknowledged(m *message, element string) {
	l.tell(m, m.sender, "is acknowledged", "by <%s/>", element)
	if m.acked = element; !m.arrived && !m.refused {
		l.owed[m] = true
	}
}

// refused takes an error. It must come before the count, unless that came with <resumed/>, which nothing can precede.
func (l *ledger) refused(e xmpptest.Element) {
	m := l.messages[e.Attr["id"]]
	if m == nil {
		l.fail(complaint{text: fmt.Sprint("an error for no message: ", e)})
		return
	}
	l.tell(m, m.sender, "is refused", "%v", e.Child("error"))
	if m.acked == "" || m.acked == "resumed" {
		m.refused = true
		delete(l.owed, m)
	}
}

// identify finds the message that a device has been given, and checks its stanza id.
func (l *ledger) identify(d *device, e xmpptest.Element, id, how string) sending {
	m := l.messages[e.Child("body").Text]
	edition, err := strconv.Atoi(e.Child("edition").Attr["n"])
	if m == nil || err != nil || m.to != d.bare() && m.sender.account != d.account {
		l.fail(complaint{m, d, fmt.Sprintf("%v gets what nobody sent it: %v", d, e)})
		return sending{}
	}
	l.tell(m, d, "gets it "+how, "edition %d, with the id %q", edition, id)
	key := entry{d.account, edition}
	switch before, known := m.ids[key]; {
	case id == "" && (m.to == d.bare() || d.archive):
		l.fail(complaint{m, d, m.name + " has no stanza id"})
	case known && before != id:
		l.fail(complaint{m, d, m.name + " has two stanza ids"})
	case id != "" && d.has[id] != nil && d.has[id] != m:
		l.fail(complaint{m, d, m.name + " has the stanza id of " + d.has[id].name})
	}
	m.ids[key] = id
	return sending{m, edition}
}

func (l *ledger) missing() *complaint {
	for m := range l.owed {
		return &complaint{message: m, text: fmt.Sprintf("%s was acknowledged but never arrived (missing in all: %d)", m.name, len(l.owed))}
	}
	return nil
}

// compare wants a device to have all incoming messages that reader has found in the whole archive.
func (l *ledger) compare(d, reader *device) {
	for _, id := range slices.Sorted(maps.Keys(reader.has)) {
		if m := reader.has[id]; m.to == d.bare() && d.has[id] == nil {
			l.fail(complaint{m, d, fmt.Sprintf("%v has caught up, but lacks %s, which the archive has as %q", d, m.name, id)})
		}
	}
}

// sumUp shows what the run has been through, which must not be nothing.
func (l *ledger) sumUp() {
	var lines []string
	for _, what := range slices.Sorted(maps.Keys(l.totals)) {
		lines = append(lines, fmt.Sprintf("%7d %s", l.totals[what], what))
	}
	l.t.Logf("seed %d, %d rounds:\n%s", *seed, l.round, strings.Join(lines, "\n"))
	if l.totals["is acknowledged"] == 0 || l.totals["resumes"] == 0 {
		l.t.Error("too little has happened to show anything")
	}
}

func (l *ledger) note(d *device, format string, args ...any) {
	l.events = append(l.events, event{time.Now(), nil, d, fmt.Sprintf(format, args...)})
}

func (l *ledger) count(d *device, what string) {
	l.totals[what]++
	l.note(d, "%s", what)
}

func (l *ledger) tell(m *message, d *device, what, format string, args ...any) {
	l.totals[what]++
	l.events = append(l.events, event{time.Now(), m, d, m.name + " " + what + ": " + fmt.Sprintf(format, args...)})
}

// fail tells the first failure's story: what befell its message, and the service and the devices around that.
func (l *ledger) fail(c complaint) {
	if l.t.Failed() {
		return
	}
	const before, longest = 150, 400
	events := l.events
	if c.message != nil {
		events = events[max(0, c.message.first-before):]
	}
	var story []string
	for _, e := range events {
		if c.concerns(e) {
			who := "--"
			if e.device != nil {
				who = e.device.String()
			}
			story = append(story, fmt.Sprintf("%s %-10s %s", e.at.Format("15:04:05.000"), who, e.text))
		}
	}
	if c.message == nil {
		story = story[max(0, len(story)-longest):]
	} else if len(story) > longest {
		story = slices.Replace(story, longest*3/4, len(story)-longest/4, "…")
	}
	l.t.Errorf("-seed %d, round %d: %s\n%s", *seed, l.round, c.text, strings.Join(story, "\n"))
}

func (c complaint) concerns(e event) bool {
	switch m := c.message; {
	case e.device == nil:
		return true
	case m == nil:
		return e.device == c.device && e.message == nil
	case e.message != nil:
		return e.message == m
	case strings.HasPrefix(e.text, "asks"):
		return e.device == c.device
	default:
		return e.device == c.device || e.device == m.sender || e.device.bare() == m.to
	}
}
