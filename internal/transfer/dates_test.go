package transfer

import (
	"strings"
	"testing"
	"time"
)

func TestClientsGetOnlyStampsThatTheyCanRead(t *testing.T) { // XEP-0203 §3
	const want = "2016-01-21T13:17:35Z"
	for given, converts := range map[string]bool{
		"Thu Jan 21 14:17:35 CET 2016": true, "Thu Jan 21 13:17:35 UTC 2016": true, "Thu Jan 21 05:17:35 PST 2016": true,
		"2016-01-21T14:17:35+01:00": true, "2016-01-21T14:17:35.000+0100": true, " 2016-01-21 13:17:35Z": true,
		"2016-01-21T13:17:35,0Z": true, "20160121T13:17:35": true,
		"Thu Jan 21 14:17:35 IST 2016": false, "2016-01-21T14:17:35": false, "01/02/2016": false, "": false, "9999-12-31T23:59:59-01:00": false,
	} {
		delay := "<delay xmlns='urn:xmpp:delay' stamp='" + given + "'/>"
		db := openStore(t, "")
		_, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie("<user name='ana'><presence type='subscribe' from='ben@example.org'>"+delay+
			"</presence>\n<offline-messages><message>"+delay+delay+"</message></offline-messages></user>"))...)
		ana := dumps(t, db)["ana@example.org"]
		got, stored := describe(ana), ana.Waiting[0].Place.Time()
		if converts {
			if wantProblems(t, problems); strings.Count(got, "stamp='"+want+"'") != 3 || stamp(stored) != want {
				t.Errorf("%q became %s, stored at %v", given, got, stored)
			}
			continue
		}
		wantProblems(t, problems, `line 1: ana@example.org: the stamp "`+given+`"`, "line 2: ana@example.org: the stamp", "line 2: ")
		if strings.Count(got, "stamp=") != 1 || strings.Contains(got, delay) || time.Since(stored).Abs() > time.Hour {
			t.Errorf("%q became %s, stored at %v", given, got, stored)
		}
	}
}

func TestDelayWithoutItsNamespaceDatesAMessage(t *testing.T) {
	db := openStore(t, "")
	mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(
		"<user name='ana'><offline-messages><message><delay stamp='Thu Jan 21 14:17:35 CET 2016'/></message></offline-messages></user>"))...)
	wantAccount(t, dumps(t, db)["ana@example.org"], "<message><delay xmlns='urn:xmpp:delay' stamp='2016-01-21T13:17:35Z'/></message>")
}

func TestOldFormOfDelayDatesAMessage(t *testing.T) { // XEP-0091
	db := openStore(t, "")
	mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(
		"<user name='ana'><offline-messages><message><x xmlns='jabber:x:delay' stamp='20020910T23:08:25'/></message></offline-messages></user>"))...)
	wantAccount(t, dumps(t, db)["ana@example.org"], "<message><delay xmlns='urn:xmpp:delay' stamp='2002-09-10T23:08:25Z'/></message>")
}
