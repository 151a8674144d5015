package transfer

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/store"
)

const ejabberdBan = `<banned xmlns="jabber:ejabberd:banned"><reason>Spam</reason><bandate>2025-01-02T03:04:05Z</bandate></banned>`

// wantSuspended expects that of count accounts, just those whose names start with "out" are suspended.
func wantSuspended(t *testing.T, db *store.Store, count int) {
	t.Helper()
	all := dumps(t, db)
	for jid, d := range all {
		if d.Suspended != strings.HasPrefix(jid, "out") {
			t.Errorf("%s: suspended is %v", jid, d.Suspended)
		}
	}
	if len(all) != count {
		t.Errorf("%d accounts, want %d", len(all), count)
	}
}

func TestAccountsThatWereLockedOutStaySo(t *testing.T) {
	const tigase, prosody = " xmlns:t='tigase:xep-0227:user:0' t:status=", " xmlns:p='http://prosody.im/protocol/extended-xep0227' p:disabled="
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(
		"<user name='in1'"+tigase+"'active'/><user name='in2'"+tigase+"'vip'/><user name='in3'"+prosody+"'false'/>"+
			"<user name='in4'><query xmlns='jabber:iq:private'><banned xmlns='jabber:ejabberd:banned'/></query></user>"+
			"<user name='out1'"+tigase+"'disabled'><extras xmlns='xmppd:pie:0'/></user><user name='out2'"+tigase+"'pending'/>"+
			"<user name='out3'"+tigase+"'frozen'/><user name='out4'"+prosody+"'true'/>"+
			"<user name='out5' password='BANNED_ACCOUNT--20240101T00:00:00--123--Spam'/>"+
			"<user name='out6'><query xmlns='jabber:iq:private'>"+ejabberdBan+"</query></user>"))...)
	wantProblems(t, problems, `out3@example.org: the status "frozen" is not understood, so the account is suspended`)
	wantSuspended(t, db, 10)
	wantCounts(t, report.Imported, Counts{kindAccounts: 10, kindPrivate: 1, kindSuspensions: 6})
}

func TestColumnsThatLockAccountsOut(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{Domain: "example.org"}, writeFiles(t, "a.csv",
		"jid,password,Disabled,is_active,status\nin1,a\nin2,a,0,TRUE,Active\nin3,a,NULL,,1\nout1,a,yes,1,active\nout2,a,,f\nout3,a,,,Banned\n")...)
	wantProblems(t, problems, `line 4: in3@example.org: "1" in column "status" is not understood`)
	wantSuspended(t, db, 6)
}

func TestUnknownAttributesAreReported(t *testing.T) {
	report, problems := mustImport(t, openStore(t, ""), Options{}, writeFiles(t, "a.xml", `<server-data xmlns='urn:xmpp:pie:0' xmlns:q='urn:q' xml:lang='en' q:made='now'>
		<host jid='example.org' enabled='false'>
		<user name='ana' q:password='hunter2'>
		<query xmlns='jabber:iq:roster' ver='3'><item jid='ben@example.org' hidden='true'/></query></user></host></server-data>`)...)
	wantProblems(t, problems, `line 1: the attribute "made" (urn:q) of <server-data> is not understood`, `line 2: the attribute "enabled" of <host>`,
		`line 3: ana@example.org: the attribute "password" (urn:q) of <user>`, `line 4: ana@example.org: the attribute "hidden" of <item>`)
	if strings.Contains(problems, "hunter2") || report.Bad > 0 {
		t.Errorf("got %v\n%s", report, problems)
	}
}

func TestAnAttributeOfEveryUserDoesNotDrownTheRest(t *testing.T) {
	users := ""
	for i := range 50 {
		users += fmt.Sprintf("<user name='u%d' created='%[1]d'/>", i)
	}
	report, problems := mustImport(t, openStore(t, ""), Options{}, writeFiles(t, "a.xml", pie(users+"<user name='ben' locked='1'/>"))...)
	if strings.Count(problems, `"created"`) != 10 || !strings.Contains(problems, "only counted") || !strings.Contains(problems, `"locked"`) {
		t.Error(problems)
	}
	wantCounts(t, report.LeftOut, Counts{kindAttributes: 51})
}
