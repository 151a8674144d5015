package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestImportAsTheManualSays uses the manual's own files, and expects its output.
func TestImportAsTheManualSays(t *testing.T) {
	manual, err := os.ReadFile("../../docs/migrating.md")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	write := func(name, text string) {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	files := regexp.MustCompile("(?s)```csv\n(.*?)```").FindAllStringSubmatch(string(manual), 2)
	write("accounts.csv", files[0][1])
	write("contacts.csv", files[1][1])
	table := regexp.MustCompile("(?s)```console\n(?:\\$[^\n]*\n)+(.*?)```").FindStringSubmatch(string(manual))[1]

	expectRun(t, "", 0, table, "import", "accounts.csv", "contacts.csv", "--dry-run")
	expectRun(t, "", 1, "there is no data directory", "export", "all.xml")
	if left, _ := filepath.Glob("*"); len(left) != 2 {
		t.Errorf("a dry run and a failed export left %v", left)
	}
	expectRun(t, "", 0, table+"To let the users of example.com log in", "import", "accounts.csv", "contacts.csv")
	expectRun(t, "", 0, "--overwrite replaces them", "import", "accounts.csv")
	expectRun(t, "", 0, "exported", "export", "all.xml")
	expectRun(t, "", 0, "imported", "import", "all.xml", "--data-dir", "second")
	expectRun(t, "", 0, "<item jid='ben@example.com' name='Ben' subscription='both'><group>Work</group>", "export", "-", "--data-dir", "second")

	write("bad.csv", "jid,password\ncal@example.com,x\n\x1b[2J@example.com,x\n")
	if out := expectRun(t, "", 1, "bad.csv line 3: ", "import", "bad.csv"); strings.Contains(out, "\x1b") {
		t.Errorf("the file reached the terminal: %q", out)
	}
	if out := expectRun(t, "", 1, "does not start with mysql://", "import", "postgres://user:hunter2@localhost/db"); strings.Contains(out, "hunter2") {
		t.Errorf("the password was shown: %s", out)
	}
}

func TestImportSaysWhatToDoNext(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"hex.csv": "jid,password\nana@localhost," + strings.Repeat("0f", 16), "none.csv": "jid\nben@localhost\n", "empty.xml": "<server-data/>",
		"part.xml": "<host jid='localhost'><user name='cal'><query xmlns='jabber:iq:roster'><item jid='@'/></query></user></host>",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	expectRun(t, "", 1, "empty.xml: it yields no account", "import", "empty.xml")
	expectRun(t, "", 1, "--literal-passwords", "import", "hex.csv")
	expectRun(t, "", 0, "passwords", "import", "hex.csv", "--literal-passwords")
	expectRun(t, "", 1, "--allow-no-password", "import", "none.csv")
	expectRun(t, "", 0, "1 account of localhost has no password", "import", "none.csv", "--allow-no-password")
	expectRun(t, "", 1, "import again with --overwrite", "import", "part.xml")
}

// The release that still serves from a database cannot open it once it has been migrated.
func TestDryRunLeavesAnOlderFormat(t *testing.T) {
	before, err := os.ReadFile("../../internal/store/testdata/format1.db")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"xmppd.db": string(before), "a.csv": "jid,password\nx@localhost,x\ny@localhost,y\n", "c.csv": "jid,contact\nx@localhost,y@localhost\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	expectRun(t, "", 0, "mutual contacts", "import", "a.csv", "c.csv", "--dry-run", "--data-dir", ".")
	if after, err := os.ReadFile("xmppd.db"); string(after) != string(before) {
		t.Errorf("the database was changed: %v", err)
	}
}
