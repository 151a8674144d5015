package migrate

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"xmppd/internal/lab/peers"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestMain(m *testing.M) { xmpptest.Main(m) }

func TestMoveFromEjabberd(t *testing.T) {
	testenv.Need(t, "ejabberdctl", "ejabberd")
	if driver, _ := filepath.Glob("/usr/lib/erlang/lib/p1_mysql*"); driver == nil {
		testenv.Missing(t, "ejabberd's MySQL driver", "erlang-p1-mysql")
	}
	testenv.OnEachDatabase(t, testMoveFromEjabberd)
}

func testMoveFromEjabberd(t *testing.T, launch testenv.Start) {
	server := launch(t, "--character-set-server=utf8mb4")
	db, err := peers.Use(t.Context(), server.Daemon)
	check(t, err)
	for name, o := range map[string]peers.Options{
		"old schema with SCRAM keys":      {Database: "old"},
		"new schema with plain passwords": {Database: "new", NewSchema: true, PlainPasswords: true},
	} {
		t.Run(name, func(t *testing.T) {
			o.Dir, o.DB, o.AllUserData, o.APIPort = t.TempDir(), db, true, testenv.FreePort(t)
			check(t, peers.SeedEjabberd(t.Context(), o, peers.Accounts{}))
			ejabberd, err := peers.StartEjabberd(t.Context(), o, false)
			check(t, err)
			defer ejabberd.Close()
			before := fill(t, ejabberd.Addr())
			xmpptest.Eventually(t, "ejabberd has stored the messages", func() bool { return count(t, db, o.Database, "spool") == 2 })
			export := exportEjabberd(t, o.APIPort)
			ejabberd.Kill()

			has := holds{plainPasswords: o.PlainPasswords, requestText: true, blocksAndMessages: true}
			t.Run("export", func(t *testing.T) { moved(t, "", before, has, export) })
			source := []string{db.URL(o.Database)}
			if !o.NewSchema {
				source = append(source, "--domain", peers.Domain)
			}
			has.pep, has.archive, has.prefs = true, true, true
			t.Run("database", func(t *testing.T) { moved(t, server.URL(t), before, has, source...) })

			ctx, cancel := context.WithTimeout(t.Context(), xmpptest.Patience)
			defer cancel()
			out, err := exec.CommandContext(ctx, xmpptest.Binary(t), "serve", "--db", source[0], "--data-dir", t.TempDir(),
				"--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0").CombinedOutput()
			if err == nil || !strings.Contains(string(out), "xmppd import") {
				t.Errorf("serving from ejabberd's database: %v\n%s", err, out)
			}
		})
	}
}

func count(t *testing.T, db *peers.Database, database, table string) (rows int) {
	conn, err := db.Open(database)
	check(t, err)
	defer conn.Close()
	check(t, conn.QueryRow("SELECT COUNT(*) FROM "+table).Scan(&rows))
	return rows
}

// exportEjabberd runs the command behind "ejabberdctl export_piefxis", and returns the folder.
func exportEjabberd(t *testing.T, apiPort int) string {
	dir := t.TempDir()
	answer, err := http.Post(fmt.Sprintf("http://127.0.0.1:%d/api/export_piefxis", apiPort), "application/json", strings.NewReader(fmt.Sprintf(`{"dir": %q}`, dir)))
	check(t, err)
	defer answer.Body.Close()
	if body, _ := io.ReadAll(answer.Body); answer.StatusCode != http.StatusOK {
		t.Fatalf("export_piefxis: %s: %s", answer.Status, body)
	}
	return dir
}

func TestMoveFromProsody(t *testing.T) {
	migrator := testenv.Need(t, "prosody-migrator", "prosody")
	data, export := t.TempDir(), t.TempDir()
	prosody, err := peers.StartProsody(t.Context(), peers.Options{Dir: data, AllUserData: true})
	check(t, err)
	defer prosody.Close()
	before := fill(t, prosody.Addr())
	prosody.Stop()

	// The settings are the manual's own. The migrator has its output folder written into it, so a copy is run.
	manual, err := os.ReadFile("../../docs/migrating.md")
	check(t, err)
	settings := regexp.MustCompile("(?s)```lua\n(.*?)```").FindSubmatch(manual)
	script, err := os.ReadFile(migrator)
	check(t, err)
	const installed = "/var/lib/prosody"
	if settings == nil || !strings.Contains(string(script), "CFG_DATADIR='"+installed+"'") {
		t.Fatal("the manual has no settings for the migrator, or the migrator has another folder than " + installed)
	}
	config, copied := filepath.Join(data, "export.cfg.lua"), filepath.Join(data, "migrator")
	check(t, os.WriteFile(config, []byte(strings.NewReplacer(installed, data, "example.com", peers.Domain).Replace(string(settings[1]))), 0o600))
	check(t, os.WriteFile(copied, []byte(strings.ReplaceAll(string(script), installed, export)), 0o700))
	if out, err := exec.CommandContext(t.Context(), copied, "--root", "--config", config).CombinedOutput(); err != nil {
		t.Fatalf("prosody-migrator: %v\n%s", err, out)
	}
	moved(t, "", before, holds{pep: true, archive: true}, export)
}
