package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"strings"
	"testing"
)

func TestSeedWarnsOfRealAccountsAndGoesOn(t *testing.T) {
	for _, jid := range []string{"ana@localhost", "user2x@localhost", "zoe@other.example"} {
		data := "--data-dir=" + t.TempDir()
		for _, domain := range []string{"localhost", "localhost", "other.example"} {
			if out := expectRun(t, "", 0, "Seeded", "tsung", "seed", data, "--users=3", "--domain", domain); strings.Contains(out, "Warning") {
				t.Errorf("test accounts are taken for real ones:\n%s", out)
			}
		}
		expectRun(t, "secret", 0, "Created", "user", "add", jid, data, "--password-stdin")
		out := expectRun(t, "", 0, "Seeded 3 accounts", "tsung", "seed", data, "--users=3", "--overwrite")
		if !strings.Contains(out, "real accounts, such as "+jid) {
			t.Errorf("no warning of %s:\n%s", jid, out)
		}
	}
}

func TestSeedBesideRealAccountsCanBeStoppedAtATerminal(t *testing.T) {
	data := "--data-dir=" + t.TempDir()
	expectRun(t, "secret", 0, "Created", "user", "add", "ana@localhost", data, "--password-stdin")
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0) // it echoes what is written to it
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	go func() {
		for screen := bufio.NewScanner(terminal); screen.Scan(); {
			if strings.Contains(screen.Text(), "Ctrl-C") {
				interrupt()
			}
		}
	}()
	if status := run(ctx, []string{"tsung", "seed", data, "--users=3"}, &console{nil, io.Discard, terminal}); status != 1 {
		t.Errorf("the exit status is %d", status)
	}
	if accounts := expectRun(t, "", 0, "", "user", "list", data); accounts != "ana@localhost\n" {
		t.Errorf("the accounts are %q", accounts)
	}
}
