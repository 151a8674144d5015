package transfer

import (
	"fmt"
	"strings"
	"testing"
)

func TestLongListsComeWhole(t *testing.T) {
	const count = 50_000
	var items strings.Builder
	for i := range count {
		fmt.Fprintf(&items, "\n<item jid='c%d@example.org' subscription='both'>\n<group>Work</group>\n</item>", i)
	}
	report, problems := mustImport(t, openStore(t, ""), Options{DryRun: true},
		writeFiles(t, "a.xml", pie("<user name='ana'><query xmlns='jabber:iq:roster'>"+items.String()+"</query></user>"))...)
	wantProblems(t, problems)
	wantCounts(t, report.Imported, Counts{kindAccounts: 1, kindContacts: count})
}

// shrinkLimits spares a test files of 32 MiB, which are slow under the race detector.
func shrinkLimits(t *testing.T) {
	bytes, nodes := maxEntryBytes, maxNodes
	maxEntryBytes, maxNodes = 1<<20, 1000
	t.Cleanup(func() { maxEntryBytes, maxNodes = bytes, nodes })
}

func TestTooLargeAnAccountIsLeftOutWhole(t *testing.T) {
	shrinkLimits(t)
	text := strings.Repeat("a", maxEntryBytes/2)
	for want, data := range map[string]string{
		"it needs more than 1 MiB of memory; offline messages so far: 1": "<offline-messages>" + strings.Repeat("<message><body>"+text+"</body></message>", 3) + "</offline-messages>",
		"<vCard> is larger than 1 MiB":                                   "<vCard xmlns='vcard-temp'>" + strings.Repeat("<NOTE>"+text+"</NOTE>", 3) + "</vCard>",
		"<p> holds more than 1000 elements":                              "<query xmlns='jabber:iq:private'><p xmlns='urn:p'>" + strings.Repeat("<a/>", 2000) + "</p></query>",
	} {
		db := openStore(t, "")
		report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie("<user name='ana'>\n"+data+"</user><user name='ben'/>"))...)
		wantProblems(t, problems, "line 2: ana@example.org: the account is too large, and is left out whole: "+want)
		wantCounts(t, report.LeftOut, Counts{kindAccounts: 1})
		if all := dumps(t, db); len(all) != 1 || all["ben@example.org"] == nil {
			t.Errorf("%s: got %v", want, all)
		}
	}
}

func TestWhatIsLeftOutDoesNotCountTowardsTheSize(t *testing.T) {
	shrinkLimits(t)
	many := strings.Repeat("<a/>", 20_000)
	report, _ := mustImport(t, openStore(t, ""), Options{},
		writeFiles(t, "a.xml", pie("<user name='ana'><other xmlns='urn:other'>"+many+"</other>"+many+"<vCard xmlns='vcard-temp'/></user>"))...)
	wantCounts(t, report.Imported, Counts{kindAccounts: 1, kindVCards: 1})
	wantCounts(t, report.LeftOut, Counts{kindUnknown: 20_001})
}

func TestFaultThatEndsAFileNamesLineAndUser(t *testing.T) {
	shrinkLimits(t)
	long := strings.Repeat("a\n", maxEntryBytes)
	for data, want := range map[string]string{
		"<vCard xmlns='vcard-temp'>" + long:                "one text or tag is longer than 1 MiB",
		"<other a='" + long:                                "one text or tag is longer than 1 MiB",
		"<other><![CDATA[" + strings.Repeat("<a", 600_000): "one text or tag is longer than 1 MiB",
		"<a></b>": "not well-formed XML",
	} {
		db := openStore(t, "")
		_, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie("<user name='ana'/>\n<user name='ben'>\n"+data+"</user>"))...)
		if wantProblems(t, problems, "a.xml line 3: ben@example.org: "); !strings.Contains(problems, want) || len(dumps(t, db)) != 1 {
			t.Errorf("%.30q: %s", data, problems)
		}
	}
}

func TestLongRowCostsOnlyItself(t *testing.T) {
	db := openStore(t, "")
	long := strings.Repeat("a,", 2*maxLineBytes)
	_, problems := mustImport(t, db, Options{}, writeFiles(t, "a.csv", twoAccounts+"ben@example.org,\""+long+"\"\ncal@example.org,three\n"+long)...)
	wantProblems(t, problems, "line 4: ben@example.org: the line is longer than 64 KiB", "line 6: the line is longer")
	if !hasPassword(dumps(t, db)["cal@example.org"], "three") {
		t.Error("the row after it was lost")
	}
}

func TestSourceThatYieldsNothingIsAFault(t *testing.T) {
	folder := writeFiles(t, "main.xml", "<server-data"+pieNamespaces+"><xi:include href='host.xml'/></server-data>", "host.xml", "<host jid='example.org'/>")
	sources := writeFiles(t, "a.csv", "jid,password\n", "b.csv", "jid,contact\n", "c.xml", pie(""), "d.xml", "<?xml version='1.0'?>", "e.xml", pie("<account name='ana'/>"))
	for _, source := range append(sources, strings.TrimSuffix(folder[0], "/main.xml")) {
		report, problems := mustImport(t, openStore(t, ""), Options{DryRun: true}, writeFiles(t, "good.csv", twoAccounts)[0], source)
		if !strings.Contains(problems, source+": it yields no account") || report.Bad != 1 {
			t.Errorf("%s: %v\n%s", source, report, problems)
		}
	}
}
