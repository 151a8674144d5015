package store

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

// fromManual returns the block of code in docs/storage.md that holds a word.
func fromManual(t *testing.T, word string) string {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(string(must(os.ReadFile("../../docs/storage.md"))), -1) {
		if strings.Contains(block[1], word) {
			return block[1]
		}
	}
	t.Fatalf("no code in the manual has %q", word)
	return ""
}

func TestTheManualsBackupOfSQLite(t *testing.T) {
	testenv.Need(t, "sqlite3", "sqlite3")
	e := newEnv(t, Options{DataDir: t.TempDir()})
	run := func(word string) {
		t.Helper()
		script := strings.NewReplacer("sudo -u xmppd ", "", "/var/lib/xmppd", e.options.DataDir).Replace(fromManual(t, word))
		if out, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput(); err != nil {
			t.Fatalf("%s%v\n%s", script, err, out)
		}
	}
	e.fillFixture()
	run(".backup")
	must(e.Delete(t.Context(), ana))
	check(t, e.Close())
	run(".restore")
	newEnv(t, e.options).checkFixture(format)
}

// The statements and commands are the manual's own, run by the user that it makes. Only the host and password differ.
func testTheManualsBackup(t *testing.T, server *testenv.Server) {
	client, dump := "mariadb", "mariadb-dump"
	if server.IsMySQL() {
		client, dump = "mysql", "mysqldump"
	}
	home := t.TempDir()
	ours := strings.NewReplacer("choose-a-password", testenv.Password, "db1.example", strings.Replace(server.Addr(), ":", "\nport=", 1))
	check(t, os.WriteFile(filepath.Join(home, ".my.cnf"), []byte(ours.Replace(fromManual(t, "[client]"))), 0o600))
	run := func(script string) {
		t.Helper()
		shell := exec.CommandContext(t.Context(), "sh", "-ec", script)
		shell.Dir, shell.Env = home, []string{"HOME=" + home, "PATH=" + filepath.Dir(server.Program(t, client))}
		if out, err := shell.CombinedOutput(); err != nil || len(out) > 0 {
			t.Fatalf("%s%v\n%s", script, err, out)
		}
	}
	server.Exec(t, "RENAME USER xmppd TO aside; "+ours.Replace(fromManual(t, "CREATE USER")))
	defer server.Exec(t, "DROP USER xmppd; RENAME USER aside TO xmppd")
	o := Options{URL: fmt.Sprintf("mysql://%s:%s@%s/xmppd", testenv.User, testenv.Password, server.Addr())}
	e := newEnv(t, o)
	e.fillFixture()
	run(fromManual(t, dump+" "))
	equal(t, must(os.Stat(filepath.Join(home, "xmppd.sql"))).Mode().Perm(), 0o600)

	must(e.Delete(t.Context(), ana))
	check(t, e.Close())
	run(fromManual(t, client+" xmppd <"))
	newEnv(t, o).checkFixture(format)
}
