package cluster

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/cluster/wire"
	"xmppd/internal/component"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/roster"
	"xmppd/session"
)

var anaDesk, benDesk = stanza.Trusted("ana@localhost/desk"), stanza.Trusted("ben@localhost/desk")

func remoteAna() presence.Remote {
	shown := &session.Stanza{Kind: session.Available, From: anaDesk.String(), XML: "><status>away</status></presence>", Priority: -1}
	return presence.Remote{
		State:   session.State{JID: anaDesk, Epoch: 5, Sequence: 2, Flags: session.Watching, Presence: shown},
		Targets: []stanza.JID{benDesk},
	}
}

func chat() *session.Stanza {
	return &session.Stanza{
		Kind: session.Message, Sent: 9, Ticket: &account.Ticket{Owner: "ben@localhost", ID: 3, Place: 4, Node: 5},
		XML: "<message from='ana@localhost/desk' to='ben@localhost/desk' type='chat'><body>hi</body></message>",
	}
}

func sampleLuggage() session.Luggage {
	return session.Luggage{
		ID: "id", Timeout: time.Minute, Handled: 4, Acked: 1<<32 - 1, Unacked: []*session.Stanza{chat()},
		Unsent: []*session.Stanza{session.Gone("cy@localhost/desk")}, View: map[string]uint64{benDesk.String(): 8},
	}
}

func sampleOutcome() roster.Outcome {
	contact := account.Contact{JID: "ana@localhost", State: account.To | account.Listed, Name: "Ana", Groups: []string{"work"}}
	return roster.Outcome{
		Edits:   []roster.Edit{{Owner: "ben@localhost", Contact: contact, Version: account.Version{Created: 1, Revision: 2}}},
		Notices: []roster.Notice{roster.NewNotice("unsubscribe", "ana@localhost", "ben@localhost", nil)},
	}
}

// samples has a record of each kind, from a node with ana to one with ben.
func samples() map[kind]wire.Writer {
	ana, contacts := remoteAna(), snapshot("ana", "ben")
	to := func(jid stanza.JID) wire.Writer { return appendJID(nil, jid) }
	moving := ana
	moving.Sequence++
	bodies := map[kind]wire.Writer{
		kindHello:         to(anaDesk).Uint(5).Count(1).Text("ben@").Bool(true),
		kindWatch:         to(benDesk.Bare()),
		kindUnwatch:       to(benDesk.Bare()),
		kindForget:        to(anaDesk.Bare()).Bool(true),
		kindAccount:       appendRemote(appendSnapshot(nil, contacts).Count(1), ana),
		kindSession:       appendStanza(appendState(nil, ana.State), session.Gone(anaDesk.String()), anaDesk).Bool(true),
		kindLeft:          to(anaDesk).Uint(5),
		kindDirected:      appendStanza(appendJID(to(anaDesk).Uint(5), benDesk), &session.Stanza{Kind: session.Directed, XML: "<presence/>"}, anaDesk).Bool(true),
		kindForward:       appendWhole(to(benDesk), chat()),
		kindShare:         to(anaDesk.Bare()).Text("topic").Text("payload"),
		kindChanges:       appendChange(wire.Writer(nil).Count(1), account.Change{JID: "ben@localhost", Version: account.Version{Created: 1}, Deleted: true}),
		kindOutcome:       appendOutcome(nil, sampleOutcome()),
		kindFetch:         to(benDesk.Bare()).Text("id"),
		kindHandOver:      appendLuggage(appendRemote(appendSnapshot(nil, contacts), moving), sampleLuggage()),
		kindMoved:         to(anaDesk).Uint(5).Uint(2).Uint(7),
		kindQuery:         appendJID(wire.Writer(nil).Count(1), benDesk.Bare()),
		kindDisconnect:    to(benDesk).Text("policy-violation").Text(""),
		kindListen:        wire.Writer(nil).Bool(true),
		kindEvent:         appendWhole(nil, ana.Presence).Bool(true),
		kindScattered:     to(anaDesk.Bare()),
		kindOperate:       wire.Writer(nil).Text("{}"),
		kindMissed:        nil,
		kindServing:       wire.Writer(nil).Text("bot.localhost").Count(1).Uint(7).Bool(true),
		kindParcel:        appendParcel(nil, component.Parcel{From: anaDesk, To: stanza.Trusted("bot.localhost"), Stanza: chat()}),
		kindAsked:         wire.Writer(nil).Text("bot.localhost").Uint(3).Uint(7),
		kindRelay:         wire.Writer(nil).Uint(1).Text(chat().XML).Uint(9).Uint(1).Uint(0).Uint(1).Bool(false).Bool(false).Bool(true).Bool(false),
		kindRelayed:       wire.Writer(nil).Uint(1).Text("wait").Text("resource-constraint").Text(""),
		kindTicket:        appendTicket(nil, &account.Ticket{Owner: "ben@localhost", ID: 8, Place: 9, Node: 7}).Bool(true),
		kindWake:          appendJID(wire.Writer(nil).Count(1), benDesk.Bare()),
		kindSeal:          to(benDesk.Bare()).Uint(9),
		kindConfirmations: to(benDesk.Bare()),
		kindExpect:        wire.Writer(nil).Uint(3).Uint(9).Bool(true),
		kindUnsaved:       appendJID(wire.Writer(nil).Count(1), benDesk.Bare()),
	}
	for k, body := range bodies {
		bodies[k] = append(record(k, 1), body...)
	}
	return bodies
}

func TestRecordsKeepEveryField(t *testing.T) {
	r := &wire.Reader{Rest: appendOutcome(appendLuggage(appendRemote(nil, remoteAna()), sampleLuggage()), sampleOutcome())}
	ana, luggage, outcome := readRemote(r), readLuggage(r), readOutcome(r)
	if r.Err != nil || !reflect.DeepEqual(ana, remoteAna()) || !reflect.DeepEqual(luggage, sampleLuggage()) || !reflect.DeepEqual(outcome, sampleOutcome()) {
		t.Errorf("%v: %+v, %+v, %+v", r.Err, ana, luggage, outcome)
	}
}

func TestSnapshotCarriesPreferencesAndPush(t *testing.T) {
	want := &account.Record{JID: "ana@localhost", HasPush: true, Prefs: account.Prefs{
		Default: account.ArchiveRoster, Always: []string{"ben@localhost"}, Never: []string{"eve@localhost/bot"},
	}}
	if _, got := readSnapshot(&wire.Reader{Rest: appendSnapshot(nil, account.NewSnapshot(want))}); !reflect.DeepEqual(got.Record(), want) {
		t.Errorf("got %+v", got.Record())
	}
}

func TestCredentialsStayOffTheBus(t *testing.T) {
	secret := []byte(strings.Repeat("K", 20))
	keys := &account.Keys{Salt: secret, Iterations: 4096, StoredKey: secret, ServerKey: secret}
	sent := appendSnapshot(nil, account.NewSnapshot(&account.Record{JID: "ana@localhost", Credentials: account.Credentials{SHA1: keys}}))
	if _, got := readSnapshot(&wire.Reader{Rest: sent}); strings.Contains(string(sent), "KKKK") || !got.Keyless {
		t.Errorf("sent %q, and keyless is %v", sent, got.Keyless)
	}
}

// So that two releases can run side by side.
func TestNewFieldsAndKindsAreSkippedButAShortRecordIsNot(t *testing.T) {
	r, stop := newRig(t, "")
	defer stop()
	from, all := r.deafPeer(), samples()
	if err := r.handle(from, record(99, 1).Text("a new kind")); err != nil {
		t.Errorf("a new kind: %v", err)
	}
	for k := range handlers {
		if err := r.handle(from, all[k][:max(len(all[k])-1, 0)]); err == nil {
			t.Errorf("kind %d passed without its last byte", k)
		}
		if err := r.handle(from, all[k].Text("a new field")); err != nil {
			t.Errorf("kind %d with a new field: %v", k, err)
		}
	}
}

// FuzzRecords wants no panic, and no mirror left once the sender's link is down.
func FuzzRecords(f *testing.F) {
	all := samples()
	for k := range kindOperate + 1 {
		f.Add([]byte(all[k]), []byte(all[kindOperate-k]))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r, stop := newRig(t, "")
		ben, from := r.online("ben", "ana"), r.deafPeer()
		ben.EnableAcks("id", time.Hour, "")
		for _, data := range [][]byte{all[kindAccount], first, second} {
			_ = r.handle(from, data) // an error only restarts the link
			ben.read()
		}
		stop()
		for u := range r.dir.Users {
			r.forget(from, u)
		}
		for u := range r.dir.Users {
			for s := range u.Sessions {
				if !s.Local() {
					t.Errorf("%s is still mirrored", s.JID())
				}
			}
		}
		if r.cfg.Router.Metrics.Panics.Load() > 0 {
			t.Error("a worker panicked")
		}
	})
}

// BenchmarkHello is what each login costs every node that has none of its 18 contacts, NATS apart.
func BenchmarkHello(b *testing.B) {
	const users = 100_000
	r, stop := newRig(b, "")
	defer stop()
	for i := range users {
		r.online(fmt.Sprint("local", i))
	}
	elsewhere, stop := newRig(b, "")
	defer stop()
	hellos := make([]wire.Writer, 10_000)
	for i := range hellos {
		contacts := make([]string, 18)
		for j := range contacts {
			contacts[j] = fmt.Sprint("user", 10_000_000+i*18+j)
		}
		hellos[i] = append(record(kindHello, 0), hello(elsewhere.online(fmt.Sprint("user", 20_000_000+i), contacts...).Session)...)
	}
	from := r.deafPeer()
	for i := 0; b.Loop(); i++ {
		if err := r.handle(from, hellos[i%len(hellos)]); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(len(hellos[0])), "bytes/hello")
}
