package transfer

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/store"
	"xmppd/internal/testenv"
)

// result is an archived message whose body is its id.
func result(id, date, attrs string) string {
	return fmt.Sprintf("\n<result xmlns='urn:xmpp:mam:2' id='%s'><forwarded xmlns='urn:xmpp:forward:0'><delay xmlns='urn:xmpp:delay' stamp='%s'/>"+
		"<message xmlns='jabber:client' %s><body>%.9[1]s</body></message></forwarded></result>", id, date, attrs)
}

func archiveOf(results ...string) string {
	return "<archive xmlns='urn:xmpp:pie:0#mam'>" + strings.Join(results, "") + "</archive>"
}

func anaWith(t *testing.T, data string) []string {
	return writeFiles(t, "a.xml", pie("<user name='ana'>"+data+"</user>"))
}

// logOf returns all entries by place.
func logOf(t *testing.T, d *account.Dump) []account.Entry {
	t.Helper()
	log := slices.Clone(d.Waiting)
	if d.Archive != nil {
		for m, err := range d.Archive {
			check(t, err)
			log = append(log, m)
		}
	}
	slices.SortFunc(log, func(a, b account.Entry) int { return cmp.Compare(a.Place, b.Place) })
	return log
}

var body = regexp.MustCompile(`<body>(.+)</body>`)

// describeLog is a line for each entry, with what a client can learn of it.
func describeLog(t *testing.T, d *account.Dump, ids archive.IDs) string {
	t.Helper()
	var lines []string
	for _, m := range logOf(t, d) {
		words := []string{"-"}
		if text := body.FindStringSubmatch(m.XML); text != nil {
			words[0] = text[1]
		}
		if m.Archived {
			words = append(words, "id="+ids.Of(d.JID, m), stamp(m.Place.Time()))
		}
		words = append(words, m.With)
		for i, is := range []bool{m.Waiting, m.Stranger, strings.Contains(m.XML, "by='"+d.JID)} {
			if is {
				words = append(words, []string{"waits", "stranger", "has its id"}[i])
			}
		}
		lines = append(lines, strings.Join(words, " "))
	}
	return strings.Join(lines, "\n")
}

// wantLog takes NEW for an id of this server.
func wantLog(t *testing.T, d *account.Dump, lines ...string) {
	t.Helper()
	got := regexp.MustCompile(`id=[0-9A-V]{32} `).ReplaceAllString(describeLog(t, d, nil), "id=NEW ")
	if want := strings.Join(lines, "\n"); got != want {
		t.Errorf("the log is\n%s\nwant\n%s", got, want)
	}
}

const day1, day2, day3 = "2020-01-01T00:00:00Z", "2020-01-02T00:00:00Z", "2020-01-03T00:00:00Z"

func TestArchiveKeepsItsOrderWhateverItsDatesAndIDs(t *testing.T) {
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, anaWith(t, archiveOf(
		result("future", "9999-01-01T00:00:00Z", "from='ben@example.org/x'"),
		result("future", day2, "from='Ana@example.org/desk' to='eve@example.net'"),
		result("equal", day2, "from='eve@example.net/y' to='ana@example.org'"),
		result("backward", day1, "from='example.org'"),
		result("undated", "yesterday", ""),
		result(strings.Repeat("l", 256), day3, ""),
		result("", day3, ""),
		result("faulty", day3, "from='@'"),
	)+"<query xmlns='jabber:iq:roster'><item jid='ben@example.org'/></query>")...)
	wantLog(t, dumps(t, db)["ana@example.org"],
		"future id=future "+day2+" ben@example.org/x",
		"future id=NEW "+day2+" eve@example.net",
		"equal id=equal "+day2+" eve@example.net/y stranger",
		"backward id=backward "+day2+" example.org",
		"undated id=undated "+day3+" ana@example.org",
		"lllllllll id=NEW "+day3+" ana@example.org",
		"- id=NEW "+day3+" ana@example.org")
	wantProblems(t, problems, `line 2: ana@example.org: the date "9999-01-01T00:00:00Z" of an archived message is in the future`,
		`line 3: ana@example.org: the id "future" is in the archive twice`, `line 6: ana@example.org: the date "yesterday"`,
		"is longer than 255 bytes", `line 9: ana@example.org: archived message: "@" is not a valid address`)
	wantCounts(t, report.Imported, Counts{kindAccounts: 1, kindContacts: 1, kindArchive: 7})
	wantCounts(t, report.LeftOut, Counts{kindArchive: 1, kindArchiveIDs: 2, kindDates: 2})
}

func TestNothingIsImportedAheadOfWhatWillCome(t *testing.T) {
	const future = "2200-01-01T00:00:00Z"
	db := openStore(t, "")
	mustImport(t, db, Options{}, anaWith(t, archiveOf(result("a", day1, ""), result("b", future, ""))+
		"<offline-messages><message><delay xmlns='urn:xmpp:delay' stamp='"+future+"'/></message></offline-messages>")...)
	log := logOf(t, dumps(t, db)["ana@example.org"])
	if last := log[len(log)-1]; len(log) != 3 || last.Alias != "b" || time.Since(last.Place.Time()) < 0 || time.Since(last.Place.Time()) > time.Hour {
		t.Errorf("got %+v", log)
	}
}

func waitingMessage(text, id, date string) string {
	return fmt.Sprintf("<message><body>%s</body><stanza-id xmlns='urn:xmpp:sid:0' by='ana@example.org' id='%s'/>"+
		"<stanza-id xmlns='urn:xmpp:sid:0' by='room@example.org' id='b'/><delay xmlns='urn:xmpp:delay' stamp='%s'/></message>", text, id, date)
}

func TestMessageThatWaitsAndIsArchivedIsOneEntry(t *testing.T) {
	offline := "<offline-messages>" + waitingMessage("first", "gone", day3) + waitingMessage("b", "b", day2) +
		waitingMessage("third", "", day1) + waitingMessage("c", "c", day2) + "</offline-messages>"
	archived := archiveOf(result("a", day1, ""), result("b", day2, ""), result("c", day2, ""))
	for _, data := range []string{offline + archived, archived + offline} {
		db := openStore(t, "")
		report, problems := mustImport(t, db, Options{}, anaWith(t, data)...)
		wantProblems(t, problems)
		wantCounts(t, report.Imported, Counts{kindAccounts: 1, kindMessages: 4, kindArchive: 3})
		ana := dumps(t, db)["ana@example.org"]
		wantLog(t, ana, "a id=a "+day1+" ana@example.org", "first ana@example.org waits", "b id=b "+day2+" ana@example.org waits",
			"third ana@example.org waits", "c id=c "+day2+" ana@example.org waits")
		if !strings.Contains(ana.Waiting[0].XML, "by='room@example.org'") {
			t.Errorf("another's id is gone from %s", ana.Waiting[0].XML)
		}
	}
}

func TestWaitingMessageInTheArchiveAloneShowsInTheRecord(t *testing.T) {
	db := openStore(t, "")
	mustImport(t, db, Options{}, anaWith(t, archiveOf(result("a", day1, ""))+"<offline-messages>"+waitingMessage("a", "a", day1)+"</offline-messages>")...)
	record, err := db.Load(t.Context(), "ana@example.org")
	if check(t, err); !record.HasOffline {
		t.Error("no login would look for it")
	}
}

// testLongArchive outgrows the bound on an account, the memory of a spool and the ids that are held.
func testLongArchive(t *testing.T, db *store.Store) {
	shrinkLimits(t)
	bytes, ids := spoolBytes, maxHeldIDs
	spoolBytes, maxHeldIDs = 50_000, 100
	t.Cleanup(func() { spoolBytes, maxHeldIDs = bytes, ids })
	const count = 450
	var results, want []string
	for i := range count {
		results = append(results, result(fmt.Sprint(i), day1, "id='"+strings.Repeat("x", 2500)+"'"))
		want = append(want, fmt.Sprintf("%d id=%[1]d %s ana@example.org", i, day1))
	}
	want[300] += " waits"
	want = append(want, "400 id=NEW "+day1+" ana@example.org")
	data := archiveOf(append(results, result("400", day1, ""))...) + "<offline-messages>" + waitingMessage("300", "300", day1) + "</offline-messages>"
	counts, file := Counts{kindAccounts: 1, kindArchive: count + 1, kindMessages: 1}, anaWith(t, data)

	_, problems := mustImport(t, db, Options{}, anaWith(t, data+"<cut")...)
	wantProblems(t, problems, "the rest of the file was not read")
	report, _ := mustImport(t, db, Options{DryRun: true, ArchiveAge: 720 * time.Hour, ArchiveBytes: 1 << 20}, file...)
	wantCounts(t, report.Imported, counts)
	wantProblems(t, strings.Join(report.Notes[1:], "\n"), "older than max-archive-age (720h): 451.", "near or above max-archive-size: 1.")
	if all := dumps(t, db); len(all) != 0 {
		t.Fatalf("half a file or a dry run left %v", all)
	}

	for _, o := range []Options{{}, {Overwrite: true}} {
		report, problems = mustImport(t, db, o, file...)
		wantProblems(t, problems, `the id "400" is in the archive twice`)
		wantCounts(t, report.Imported, counts)
		wantLog(t, dumps(t, db)["ana@example.org"], want...)
	}
	report, _ = mustImport(t, db, Options{}, file...)
	wantCounts(t, report.Present, counts)
}

func TestArchiveWithoutRoomOnDiskStopsTheImport(t *testing.T) {
	db := openStore(t, "")
	file := anaWith(t, archiveOf(result("a", day1, "id='"+strings.Repeat("x", spoolBytes)+"'")))
	t.Setenv("TMPDIR", path.Join(t.TempDir(), "missing"))
	if _, err := Import(t.Context(), db, file, Options{}); !strings.Contains(fmt.Sprint(err), "TMPDIR") || len(dumps(t, db)) != 0 {
		t.Errorf("got %v", err)
	}
}

func TestExportOfAnOlderFormatHasItsOfflineMessages(t *testing.T) {
	for _, name := range []string{"format1.db", "format2.db"} {
		data, err := os.ReadFile("../store/testdata/" + name)
		check(t, err)
		db, err := store.Open(t.Context(), store.Options{DataDir: path.Dir(writeFiles(t, "xmppd.db", string(data))[0]), ReadOnly: true})
		check(t, err)
		const want = "<offline-messages xmlns='urn:xmpp:pie:0'>\n  <message xmlns='jabber:client' id='z'/>\n  <message xmlns='jabber:client' id='a'/>\n"
		if got := export(t, db); !strings.Contains(got, want) {
			t.Errorf("%s gives\n%s", name, got)
		}
		check(t, db.Close())
	}
}

// testEjabberdArchive has the rows that the real server, in e2e/migrate, cannot be made to write.
func testEjabberdArchive(t *testing.T, server *testenv.Server) {
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, ejabberdDatabase(t, server, "mysql.new.sql", `
		INSERT INTO users (username, server_host, password) VALUES ('ana', 'example.org', 'one'), ('ana', 'example.net', 'two'), ('ben', 'example.org', 'three');
		INSERT INTO archive (username, server_host, timestamp, kind, xml) VALUES
			('ana', 'example.org', 1577923200000001, 'chat', '<message from="ben@example.org/x"><body>second</body></message>'),
			('ANA', 'example.org', 1577836800000000, NULL, '<message to="ben@example.org"><body>first</body></message>'),
			('ana', 'example.org', 1577923200000002, 'chat', CONCAT(CHAR(1), 'packed')),
			('ana', 'example.org', 1577923200000003, 'chat', '<message>'),
			('ana', 'example.org', 1577923200000004, 'groupchat', '<message/>'),
			('ana', 'example.net', 1577836800000000, 'chat', '<message><body>other</body></message>'),
			('gone', 'example.org', 1577836800000000, 'chat', '<message/>');
		INSERT INTO archive_prefs (username, server_host, def, always, never) VALUES
			('ana', 'example.org', 'roster', '[{<<>>,<<"example.net">>,<<>>}]', '[{<<122,111,195,171>>,<<"example.org">>,\n<<"a/b">>}]'),
			('ana', 'example.net', 'sometimes', '[]', '[]'), ('ben', 'example.org', 'never', '[]', 'all')`))
	wantProblems(t, problems, "ana@example.net: archive preferences: the default must be", "compress_xml", "timestamp 1577923200000003: XML syntax error",
		`ben@example.org: archive preferences: "all" is not a list`, "1 archived messages belong to no account", "1 room messages")
	wantCounts(t, report.LeftOut, Counts{kindArchive: 3, kindPrefs: 2, "room messages": 1})
	all := dumps(t, db)
	wantLog(t, all["ana@example.org"], "first id=1577836800000000 "+day1+" ben@example.org",
		"second id=1577923200000001 2020-01-02T00:00:00.000001Z ben@example.org/x stranger")
	wantLog(t, all["ana@example.net"], "other id=1577836800000000 "+day1+" ana@example.net")
	wantAccount(t, all["ana@example.org"], "archive preferences: <prefs xmlns='urn:xmpp:mam:2' default='roster'>"+
		"<always><jid>example.net</jid></always><never><jid>zoë@example.org/a/b</jid></never></prefs>")
}
