package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestACommandShowsTheProgressOfAMigration(t *testing.T) {
	dir := t.TempDir()
	old, err := os.ReadFile("../../internal/store/testdata/format2.db")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "xmppd.db"), old, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	expectRun(t, "", 0, "Migrating the database: 2 of 2 offline messages.", "user", "suspend", "ben@example.test", "--data-dir", dir)
	if out := expectRun(t, "", 0, "Reinstated", "user", "reinstate", "ben@example.test", "--data-dir", dir); strings.Contains(out, "Migrating") {
		t.Errorf("it migrates again: %s", out)
	}
}
