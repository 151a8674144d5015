package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

// asProgram in the environment makes the test binary act as xmppd, for tests that need a process of its own.
const asProgram = "TEST_AS_XMPPD"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	os.Exit(m.Run())
}

// expectRun runs a command line, checks its exit status and that its output holds want, and returns that output.
func expectRun(t *testing.T, stdin string, status int, want string, args ...string) string {
	t.Helper()
	var out strings.Builder
	if got := run(t.Context(), args, &console{strings.NewReader(stdin), &out, &out}); got != status || !strings.Contains(out.String(), want) {
		t.Errorf("xmppd %s: status %d, want %d and %q:\n%s", strings.Join(args, " "), got, status, want, &out)
	}
	return out.String()
}

func TestHelpAndMisuse(t *testing.T) {
	expectRun(t, "", 0, "user add")
	expectRun(t, "", 0, "--password-stdin", "help", "user", "add")
	expectRun(t, "", 0, "Default: 256KiB", "config", "print", "--help")
	expectRun(t, "", 0, "xmppd "+currentVersion(), "--version")
	expectRun(t, "", 2, `Run "xmppd user add --help"`, "user", "add")
	expectRun(t, "", 2, `did you mean "--domain"`, "config", "print", "--domian", "a")
}

func TestConfigCommands(t *testing.T) {
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	if err := os.WriteFile(file, []byte("allow-plaintext = true\nloops = 1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("XMPPD_CONFIG", file)
	expectRun(t, "", 0, "valid: they serve localhost on 127.0.0.1:5222, with SQLite", "config", "check")
	expectRun(t, "", 0, "allow-plaintext = true", "config", "print")
	expectRun(t, "", 0, "allow-plaintext = false", "config", "print", "--allow-plaintext=false")
	expectRun(t, "", 1, "--loops: ", "config", "check", "--loops", "many")
	expectRun(t, "", 1, "names no database", "config", "check", "--db", "mysql://user@db/")
	expectRun(t, "", 1, "tls-cert "+file, "config", "check", "--tls-cert", file, "--tls-key", file)
	expectRun(t, "", 1, "no such file", "config", "check", file+".missing")
}

func TestBashCompletes(t *testing.T) {
	bash := testenv.Need(t, "bash", "bash")
	for line, want := range map[string]string{
		"us":                       "user",
		"user pa":                  "passwd",
		"user add --pa":            "--password-stdin",
		"completion z":             "zsh",
		"config print --config ''": "",
	} {
		shell := exec.CommandContext(t.Context(), bash, "-c", `source <("$0" completion bash)
			COMP_WORDS=(xmppd `+line+`); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _xmppd "$0"; echo "${COMPREPLY[@]}"`, os.Args[0])
		shell.Env = append(os.Environ(), asProgram+"=1", "GORACE=atexit_sleep_ms=0")
		if got, err := shell.CombinedOutput(); err != nil || strings.TrimSpace(string(got)) != want {
			t.Errorf("%s: got %q (%v), want %q", line, got, err, want)
		}
	}
}

// gnet reads the variable in an init function that Go runs before any of ours. If that ends, so can the manual's line.
func TestManualWarnsWhileGnetPanics(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "version")
	cmd.Env = append(os.Environ(), asProgram+"=1", "GNET_LOGGING_LEVEL=info")
	panics := cmd.Run() != nil
	if warned := strings.Contains(string(must(os.ReadFile("../../docs/operations.md"))), "GNET_LOGGING_LEVEL"); warned != panics {
		t.Errorf("it panics: %v; the manual says so: %v", panics, warned)
	}
}
