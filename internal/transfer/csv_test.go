package transfer

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"xmppd/internal/account"
	"xmppd/internal/store"
)

const twoAccounts = "jid,password\nana@example.org,one\nzoë@example.org,two\n"

func TestAccountsAsPeopleSaveThem(t *testing.T) {
	const clean = "jid,password\nana@example.org,\"a,b;\"\"c\"\nzoë@example.org,Größe\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	windows, _ := charmap.Windows1252.NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	for name, text := range map[string]string{
		"clean":         clean,
		"marked":        "\ufeff" + clean,
		"UTF-16":        utf16,
		"Windows":       windows,
		"semicolons":    "sep=;\nJID;Password;\nana@example.org;\"a,b;\"\"c\";\n;;\nzoë@example.org;Größe;",
		"tabs":          "PASSWORD\tJid\na,b;\"c\tana@example.org\nGröße\tzoë@example.org\n",
		"title":         "Accounts, March\n\n" + clean + "\n\n",
		"padded":        "jid , password\n Ana@Example.org\u00a0, \"a,b;\"\"c\" \nzoë@example.org , Größe \n",
		"no header":     strings.TrimPrefix(clean, "jid,password\n"),
		"joined":        strings.Replace(clean, "\nzoë", "\n\ufeffjid,password\nzoë", 1),
		"more columns":  "Notes,User name,Host,Password\n\"two\nlines\",ana,example.org,\"a,b;\"\"c\"\n,zoë,example.org,Größe\n",
		"only the user": strings.ReplaceAll(clean, "@example.org", ""),
	} {
		t.Run(name, func(t *testing.T) {
			db := openStore(t, "")
			report, problems := mustImport(t, db, Options{Domain: "Example.org"}, writeFiles(t, "a.csv", text)...)
			all := dumps(t, db)
			if len(all) != 2 || !hasPassword(all["ana@example.org"], `a,b;"c`) || !hasPassword(all["zoë@example.org"], "Größe") || len(report.LeftOut) > 0 {
				t.Errorf("got %v and %v\n%s", all, report, problems)
			}
		})
	}
}

func TestBadRowsAreNamedAndCostOnlyThemselves(t *testing.T) {
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.csv", `jid,password
ana@example.org,one
a b@example.org,x
ben@example.org,
ben@example.org,"open
cal@example.org,x,y
dee,x
ANA@example.org,again
eve@example.org/home,x
fay@example.org,end 
`)...)
	wantProblems(t, problems, `line 3: "a b@example.org" is not a valid address`, "line 4: ben@example.org: the password is empty",
		"line 5: ben@example.org: a quotation mark is never closed", "line 6: 3 cells", `line 7: "dee" has no domain`, "line 8: ana@example.org is also at",
		"line 9: \"eve@example.org/home\" has a resource", "line 10: fay@example.org: the password starts or ends with a space")
	wantCounts(t, report.Imported, Counts{kindAccounts: 2, kindPasswords: 2})
	wantCounts(t, report.LeftOut, Counts{kindAccounts: 7})
	if all := dumps(t, db); !hasPassword(all["ana@example.org"], "one") || !hasPassword(all["fay@example.org"], "end ") || report.Bad != 7 {
		t.Errorf("got %v, %d bad", all, report.Bad)
	}
}

func TestDoubtfulFilesStopTheImportBeforeItWrites(t *testing.T) {
	for text, want := range map[string]string{
		twoAccounts[:33] + "ben@example.org,\xef\xe0\xf0\n": `line 3 is not UTF-8, and reads differently in different code pages (the bytes EF E0 F0 are "ïàð" in windows-1252, "ďŕđ" in windows-1250 and "пар" in windows-1251); save it as UTF-8, or name its code page with --encoding`,
		"a@example.org,b@example.org\nb@example.org,pw\n":   "do not tell passwords from contacts",
		"Adresse,Kennwort\na@example.org,x\n":               "line 1 looks like a header",
		"jid,password,contact\n":                            "both a password and a contact",
		"jid,password,Pass\n":                               `"password" and "Pass"`,
		"hello\n":                                           "neither XML nor CSV",
		"\ufeff\r\n":                                        "it is empty",
		"PK\x03\x04":                                        "save the sheet as CSV",
	} {
		db := openStore(t, "")
		_, err := Import(t.Context(), db, writeFiles(t, "good.csv", twoAccounts, "bad.csv", text), Options{})
		if err == nil || !strings.Contains(err.Error(), want) || len(dumps(t, db)) > 0 {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestNamedCodePage(t *testing.T) {
	db := openStore(t, "")
	mustImport(t, db, Options{Encoding: "windows-1251"}, writeFiles(t, "a.csv", "jid,password\nben@example.org,\xef\xe0\xf0\n")...)
	if !hasPassword(dumps(t, db)["ben@example.org"], "пар") {
		t.Error("the password was misread")
	}
}

// testContacts is run on both databases.
func testContacts(t *testing.T, db *store.Store) {
	files := writeFiles(t, "contacts.csv", `Group;Contact;JID;Name
Work;zoë@example.org;ana@example.org;Zoë <3
Choir;zoë@example.org;ana@example.org
;ana@example.org;zoë@example.org
;nobody@example.org;ana@example.org
;ana@example.org;ana@example.org
`, "accounts.csv", twoAccounts)
	for _, dry := range []bool{true, false} {
		report, problems := mustImport(t, db, Options{DryRun: dry}, files...)
		wantProblems(t, problems, "line 6: ana@example.org cannot be its own contact", "line 5: there is no account nobody@example.org")
		if report.Imported[kindLinks] != 3 || dry && len(dumps(t, db)) > 0 {
			t.Errorf("dry run %v: %v", dry, report)
		}
	}
	all := dumps(t, db)
	wantAccount(t, all["ana@example.org"], `zoë@example.org both+listed "Zoë <3" ["Work" "Choir"]`)
	wantAccount(t, all["zoë@example.org"], `ana@example.org both+listed "" []`)

	before, err := db.Load(t.Context(), "ana@example.org")
	check(t, err)
	report, _ := mustImport(t, db, Options{}, files...)
	wantCounts(t, report.Imported, Counts{})
	wantCounts(t, report.Present, Counts{kindAccounts: 2, kindPasswords: 2, kindLinks: 3})

	rename := writeFiles(t, "rename.csv", "jid,contact,name\nana@example.org,zoë@example.org,Z\n")
	_, problems := mustImport(t, db, Options{}, rename...)
	wantProblems(t, problems, `already calls zoë@example.org "Zoë <3"`)
	mustImport(t, db, Options{Overwrite: true}, rename...)
	after, err := db.Load(t.Context(), "ana@example.org")
	check(t, err)
	if after.Revision != before.Revision+1 || after.Contacts[0].Name != "Z" {
		t.Errorf("one change led from %+v to %+v", before, after)
	}
}

func TestRowOfContactsAnswersAWaitingRequest(t *testing.T) {
	db := openStore(t, "")
	mustImport(t, db, Options{}, writeFiles(t, "c.csv", "jid,contact\nben@example.org,ana@example.org\ngone@example.org,ben@example.org\n",
		"a.xml", pie("<user name='ben'/><user name='ana'><presence type='subscribe' from='ben@example.org'><status>hi</status></presence></user>"))...)
	all := dumps(t, db)
	wantAccount(t, all["ana@example.org"], `ben@example.org both+listed "" []`)
	wantAccount(t, all["ben@example.org"], `ana@example.org both+listed "" []`)
	pair, err := db.UpdatePair(t.Context(), "ana@example.org", "ben@example.org", func(*account.Pair) error { return nil })
	if check(t, err); pair.User.Contacts != 1 || pair.User.Requests != 0 {
		t.Errorf("the counters are wrong: %+v", pair.User)
	}
}

func TestNULLInADumpIsAnEmptyCell(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{Domain: "example.org"}, writeFiles(t, "a.csv", "user,host,password\nana,NULL,one\nben,\\N,two\nNULL,NULL,three\n",
		"c.csv", "jid,contact,name,group\nana,ben,NULL,\\N\nben,ana,Null,\"NULL\"\n")...)
	wantProblems(t, problems, "a.csv line 4: the address is empty")
	all := dumps(t, db)
	wantAccount(t, all["ana@example.org"], `ben@example.org both+listed "" []`)
	wantAccount(t, all["ben@example.org"], `ana@example.org both+listed "Null" ["NULL"]`)
}

func TestSorterMergesItsRuns(t *testing.T) {
	random, s := rand.New(rand.NewPCG(1, 2)), sorter{runBytes: 500}
	defer s.close()
	var want, got []string
	for range 1000 {
		want = append(want, record(strconv.Itoa(random.IntN(300)), "x"))
		check(t, s.add(want[len(want)-1]))
	}
	check(t, s.each(func(r string) error { got = append(got, r); return s.add("later") }))
	if slices.Sort(want); !slices.Equal(got, want) || len(s.ends) < 10 {
		t.Errorf("%d runs gave %q", len(s.ends), got)
	}
}
