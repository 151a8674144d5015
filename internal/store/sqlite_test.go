package store

import (
	"bufio"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
)

func TestSQLiteIsPrivateAndDurable(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "odd ?#%41 name")
	e := newEnv(t, Options{DataDir: dir})
	e.create(ana)
	for name, want := range map[string]fs.FileMode{".": 0o700, sqliteName: 0o600, sqliteName + "-wal": 0o600, sqliteName + "-shm": 0o600} {
		equal(t, must(os.Stat(filepath.Join(dir, name))).Mode().Perm(), want)
	}
	var synchronous int
	check(t, e.write(t.Context(), func(t *tx) error { return t.get("PRAGMA synchronous", nil, &synchronous) }))
	equal(t, synchronous, 2) // FULL: a commit waits for the disk
}

func TestSQLiteFull(t *testing.T) {
	e := newEnv(t, Options{DataDir: t.TempDir()})
	e.exec("PRAGMA max_page_count = 500")
	testFull(t, e)
}

func TestSQLiteDamaged(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, sqliteName), []byte("these are the notes that I meant to keep"), 0o600))
	says(t, errOf(Open(t.Context(), Options{DataDir: dir})), "restore it from a backup")
}

const writerDir = "XMPPD_TEST_WRITER_DIR"

// TestSQLiteSurvivesAKilledWriter runs itself again as a second process that writes until it is killed.
func TestSQLiteSurvivesAKilledWriter(t *testing.T) {
	if dir := os.Getenv(writerDir); dir != "" {
		for s := must(Open(t.Context(), Options{DataDir: dir})); ; {
			fmt.Println(must(s.UpdatePair(t.Context(), ana, ben, increment)).User.Contact.Name)
		}
	}
	e := newEnv(t, Options{DataDir: t.TempDir()})
	e.create(ana, ben)
	for round := range 3 {
		writer := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		writer.Env = append(os.Environ(), writerDir+"="+e.options.DataDir)
		lines := bufio.NewScanner(must(writer.StdoutPipe()))
		check(t, writer.Start())
		acknowledged := 0
		for i := 0; lines.Scan(); i++ {
			if acknowledged = must(strconv.Atoi(lines.Text())); i == 5+round {
				check(t, writer.Process.Kill())
			}
		}
		says(t, writer.Wait(), "killed")
		anas, bens := e.load(ana).Contacts[0].Name, e.load(ben).Contacts[0].Name
		if anas != bens || must(strconv.Atoi(anas)) < acknowledged {
			t.Fatalf("write %d was acknowledged, and the two sides hold %s and %s", acknowledged, anas, bens)
		}
		must(e.UpdatePair(t.Context(), ben, ana, increment))
	}
}
