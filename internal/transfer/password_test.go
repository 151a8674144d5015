package transfer

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/account"
)

const md5Hash = "5f4dcc3b5aa765d61d8327deb882cf99"

func TestWhatStandsInForAPasswordIsRefused(t *testing.T) {
	for cause, values := range map[string][]string{
		"stands for no value": {"NULL", "null", `"NULL"`, " NULL ", `\N`, "(null)", "<nil>", "None", "NaN", "#N/A", "undefined", "*", "!", "********", "[REDACTED]",
			`\\N`, "[BLOB - 20 B]", "<binary data>"},
		"a spreadsheet": {"#NAME?", "#REF!", "1.23457E+11"},
		"is a hash": {"$2y$10$" + strings.Repeat("a", 53), "!$6$salt$" + md5Hash, `"$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$` + md5Hash + `"`,
			"$P$B" + md5Hash[:30], "{SSHA}" + md5Hash, "pbkdf2_sha256$600000$salt$" + md5Hash, "sha256:" + md5Hash, "*" + md5Hash + "01234567",
			`"scram:` + md5Hash + `,b,c,4096"`, `"==SCRAM==,` + md5Hash + `"`, "SCRAM-SHA-256$4096:" + md5Hash, "md5" + md5Hash,
			"{SSHA512}" + md5Hash, "{bcrypt}$2a$10$" + md5Hash, "{SHA512-CRYPT}$6$" + md5Hash, "{ARGON2ID}" + md5Hash, "bcrypt_sha256$" + md5Hash,
			"{PKCS5S2}" + md5Hash, "$shiro1$SHA-256$500000$" + md5Hash},
		"looks like a hash": {md5Hash, md5Hash + "01234567", `\x` + md5Hash + md5Hash, strings.Repeat("A", 27) + "=", strings.Repeat("A", 43) + "=",
			md5Hash + ":salt"},
	} {
		text, want := "jid,password\n", []string{}
		for i, value := range values {
			text += fmt.Sprintf("u%d@example.org,%s\n", i, value)
			want = append(want, fmt.Sprintf("line %d: u%d@example.org: the password", i+2, i))
		}
		db := openStore(t, "")
		report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.csv", text)...)
		wantProblems(t, problems, want...)
		if strings.Count(problems, cause) != len(values) || report.Bad != len(values) || len(dumps(t, db)) > 0 || strings.Contains(problems, md5Hash[:20]) {
			t.Errorf("%s: got %v\n%s", cause, report, problems)
		}
	}
}

func TestPasswordsThatOnlyResembleStandIns(t *testing.T) {
	passwords := []string{"nullable", "$ecret$", "$1$", "{braces}", "sha1:me", "#hash!", "1E5", md5Hash[:31], md5Hash + "a",
		"{Sharon}1984", "{crypto}rocks", "Scramble:TheQuickBrownFoxJumpsOver", "$uper$ecretPassw0rdThatIsLong1", "sha1:is what my pass phrase begins with", "Blob"}
	text := "jid,password\n"
	for i, password := range passwords {
		text += fmt.Sprintf("u%d@example.org,%s\n", i, password)
	}
	report, problems := mustImport(t, openStore(t, ""), Options{DryRun: true}, writeFiles(t, "a.csv", text)...)
	wantProblems(t, problems)
	wantCounts(t, report.Imported, Counts{kindAccounts: len(passwords), kindPasswords: len(passwords)})
}

func TestLiteralPasswordsAreNeverNULL(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{LiteralPasswords: true},
		writeFiles(t, "a.csv", "jid,password\nana@example.org,"+md5Hash+"\n", "b.xml", pie("<user name='ben' password='{SHA}1'/><user name='cal' password='NULL'/>"))...)
	wantProblems(t, problems, "cal@example.org: the password \"NULL\" stands for no value")
	if all := dumps(t, db); !hasPassword(all["ana@example.org"], md5Hash) || !hasPassword(all["ben@example.org"], "{SHA}1") {
		t.Errorf("got %v", all)
	}
}

func TestSaltBesideAPasswordShowsThatItIsAKey(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{Domain: "example.org"},
		writeFiles(t, "users.csv", "username,password,serverkey,salt\nana,plain,,NULL\nben,c3RvcmVk,c2VydmVy,c2FsdA==\n")...)
	wantProblems(t, problems, "line 3: ben@example.org: the password has a salt")
	if all := dumps(t, db); len(all) != 1 || !hasPassword(all["ana@example.org"], "plain") {
		t.Errorf("got %v", all)
	}
}

func TestStandInsInAnExport(t *testing.T) {
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(`<user name='ana' password='null'/>
		<user name='ben' password='{SHA}`+md5Hash+`'/>
		<user name='cal' password='scram:`+md5Hash+`,4096'/>
		<user name='app' password='`+md5Hash+`'/>`))...)
	wantProblems(t, problems, "line 1: ana@example.org: the password \"null\" stands for no value", "line 2: ben@example.org: the password is a hash",
		"line 3: cal@example.org: the password is a hash")
	wantProblems(t, strings.Join(report.Notes, "\n"), "3 accounts of example.org have no password", "1 account of example.org has a password that looks like a hash")
	if all := dumps(t, db); all["ana@example.org"].Credentials != (account.Credentials{}) || !hasPassword(all["app@example.org"], md5Hash) {
		t.Errorf("got %v", all)
	}
}

func TestAccountsWithoutPasswordsNeedTheFlag(t *testing.T) {
	for name, text := range map[string]string{
		"empty cells":  "jid,password\nana@example.org,\nben@example.org,\"\"\n",
		"a dump":       "jid\tpassword\nana@example.org\tNULL\nben@example.org\t\\N\n",
		"one column":   "Our users\nJID\nana@example.org\nben@example.org\n",
		"padded":       "jid;\nana@example.org;\nben@example.org;\n",
		"more columns": "user;domain\nana;example.org\nben;example.org\n",
		"no header":    "ana@example.org\nben@example.org\n",
	} {
		t.Run(name, func(t *testing.T) {
			db, files := openStore(t, ""), writeFiles(t, "a.csv", text)
			said := ""
			_, err := Import(t.Context(), db, files, Options{Problem: func(line string) { said += line }})
			if said += fmt.Sprint(err); !strings.Contains(said, "--allow-no-password") || len(dumps(t, db)) > 0 {
				t.Errorf("without the flag: %s", said)
			}
			report, _ := mustImport(t, db, Options{AllowNoPassword: true}, files...)
			wantCounts(t, report.Imported, Counts{kindAccounts: 2})
			if ben := dumps(t, db)["ben@example.org"]; ben == nil || ben.Credentials != (account.Credentials{}) || report.Bad > 0 {
				t.Errorf("got %v, %v", ben, report)
			}
		})
	}
}

func TestNoPasswordFlagKeepsPasswordsAndRefusesHashes(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{AllowNoPassword: true}, writeFiles(t, "a.csv", "Account\n"+twoAccounts+"ben@example.org,"+md5Hash)...)
	wantProblems(t, problems, "taken for a title", "ben@example.org: the password looks like a hash")
	if all := dumps(t, db); len(all) != 2 || !hasPassword(all["ana@example.org"], "one") {
		t.Errorf("got %v", all)
	}
}

func TestPasswordsThatAnEditorMayHaveChanged(t *testing.T) {
	_, problems := mustImport(t, openStore(t, ""), Options{DryRun: true}, writeFiles(t, "a.csv", "jid,password\nana@example.org,it’s\nben@example.org,end\u00a0\n")...)
	wantProblems(t, problems, "line 2: ana@example.org: the password has a curly quotation mark", "line 3: ben@example.org: the password starts or ends with a space")
}
