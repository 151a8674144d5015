package store

import (
	"bytes"
	"database/sql"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// testOthersDatabases takes a way to make a database with some tables.
func testOthersDatabases(t *testing.T, with func(schema string) Options) {
	const ejabberd = "CREATE TABLE users (username TEXT); CREATE TABLE rosterusers (username TEXT)"
	for schema, want := range map[string]string{
		ejabberd:                            "ejabberd's",
		"CREATE TABLE prosody (host TEXT)":  "Prosody's",
		"CREATE TABLE ofUser (name TEXT)":   "Openfire's",
		"CREATE TABLE tig_users (uid TEXT)": "Tigase's",
	} {
		o := with(schema)
		for range 2 { // the first has not marked it as ours
			err := errOf(Open(t.Context(), o))
			says(t, err, want)
			says(t, err, "xmppd import")
		}
	}
	says(t, errOf(Open(t.Context(), with("CREATE TABLE accounts (id INT)"))), `"accounts" that xmppd did not make`)

	t.Log("an application may share its database, and hears of it once")
	var log bytes.Buffer
	o := with("CREATE TABLE wp_posts (id INT)")
	o.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	e := newEnv(t, o)
	e.create(ana)

	t.Log("what an earlier release has moved into still opens")
	for statement := range strings.SplitSeq(ejabberd, ";") {
		e.exec(statement)
	}
	e.backToFormat2()
	for _, statement := range []string{"DELETE FROM xmppd_format WHERE version > 1", "DROP TABLE runs", "DROP TABLE visitors"} {
		e.exec(statement)
	}
	must(e.open().Load(t.Context(), ana))
	equal(t, strings.Count(log.String(), "wp_posts"), 1)
}

func testOthersSQLiteFiles(t *testing.T) {
	with := func(schema string) Options {
		dir := t.TempDir()
		db := must(sql.Open("sqlite", filepath.Join(dir, sqliteName)))
		defer db.Close()
		must(db.Exec(schema))
		return Options{DataDir: dir}
	}
	testOthersDatabases(t, with)

	o := with("CREATE TABLE prosody (host TEXT)")
	before := must(os.ReadFile(filepath.Join(o.DataDir, sqliteName)))
	says(t, errOf(Open(t.Context(), o)), "Prosody's")
	equal(t, bytes.Equal(must(os.ReadFile(filepath.Join(o.DataDir, sqliteName))), before), true)
}
