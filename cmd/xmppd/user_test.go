package main

import (
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

func TestAccountLifeCycle(t *testing.T) {
	t.Setenv("XMPPD_DATA_DIR", filepath.Join(t.TempDir(), "data"))
	expectRun(t, "", 1, "there is no data directory", "user", "list")
	expectRun(t, "pw\n", 0, "Created ana@localhost.", "user", "add", "Ana@LOCALHOST", "--password-stdin")
	expectRun(t, "pw\n", 0, "--domain b.test", "user", "add", "ben@b.test", "--password-stdin")
	expectRun(t, "pw\n", 1, "already exists", "user", "add", "ana@localhost", "--password-stdin")
	expectRun(t, "pw\n", 1, "use --password-stdin", "user", "add", "cy@localhost")
	expectRun(t, "\n", 1, "it is empty", "user", "add", "cy@localhost", "--password-stdin")
	expectRun(t, "pw\n", 1, "such as ana@localhost", "user", "add", "cy", "--password-stdin")
	expectRun(t, "new\n", 0, "Set the password", "user", "passwd", "ana@localhost", "--password-stdin")
	expectRun(t, "new \r\n", 0, "ends with a space, which is kept", "user", "passwd", "ana@localhost", "--password-stdin")
	expectRun(t, "new\n", 1, "cy@localhost: no such account", "user", "passwd", "cy@localhost", "--password-stdin")

	lists := func(want string, flags ...string) {
		t.Helper()
		if got := expectRun(t, "", 0, "", append([]string{"user", "list"}, flags...)...); got != want {
			t.Errorf("list %v: %q, want %q", flags, got, want)
		}
	}
	lists("ana@localhost\nben@b.test\n")
	lists("ben@b.test\n", "--domain", "B.test")
	expectRun(t, "", 0, "Suspended", "user", "suspend", "ana@localhost")
	lists("ana@localhost\n", "--suspended")
	expectRun(t, "", 0, "Reinstated", "user", "reinstate", "ana@localhost")
	lists("", "--suspended")
	expectRun(t, "", 0, "Deleted", "user", "delete", "ana@localhost")
	expectRun(t, "", 1, "no such account", "user", "delete", "ana@localhost")
	lists("ben@b.test\n")
}

func TestPasswordAsShellsAndEditorsWriteIt(t *testing.T) {
	for _, in := range []string{" é ", " é \n", " é \r\n \r\n", "\ufeff é \r\n", "\xff\xfe \x00\xe9\x00 \x00\r\x00\n\x00"} {
		if got, err := readPassword(strings.NewReader(in)); got != " é " {
			t.Errorf("%q: got %q, %v", in, got, err)
		}
	}
	for _, in := range []string{"one\ntwo\n", "\xe9\n"} {
		if got, err := readPassword(strings.NewReader(in)); err == nil {
			t.Errorf("%q was taken for %q", in, got)
		}
	}
}

func TestOnlyCommandsThatWriteMakeADatabaseAndSaySo(t *testing.T) {
	testenv.OnEachDatabase(t, func(t *testing.T, launch testenv.Start) {
		server := launch(t)
		db := "--db=" + server.URL(t)
		expectRun(t, "", 0, "holds no xmppd data", "user", "list", db)
		expectRun(t, "", 1, "holds no xmppd data", "export", "-", db)
		out := expectRun(t, "pw\n", 0, "Made a new database in mysql://", "user", "add", "ana@localhost", "--password-stdin", db)
		if out += expectRun(t, "pw\n", 0, "Created", "user", "add", "ben@localhost", "--password-stdin", db); strings.Count(out, "Made") != 1 || strings.Contains(out, testenv.Password) {
			t.Errorf("it said:\n%s", out)
		}
		server.Exec(t, "SET GLOBAL read_only = 1")
		expectRun(t, "", 0, "ana@localhost\nben@localhost\n", "user", "list", db)
		expectRun(t, "", 0, "<user name='ben'", "export", "-", db)
	})
}

func TestBadAddressIsNamedOnce(t *testing.T) {
	for _, command := range []string{"add", "kick"} {
		expectRun(t, "", 1, `xmppd: "Ben Smith@localhost" is not a valid address: the localpart may not have a space`, "user", command, "Ben Smith@localhost")
	}
}
