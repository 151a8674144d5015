package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// HAProxy runs it until the test ends, which fails if it found fault with its settings. It does not wait for it to listen.
func HAProxy(t testing.TB, settings string, flags ...string) {
	t.Helper()
	program, path := Need(t, "haproxy", "haproxy"), filepath.Join(t.TempDir(), "haproxy.cfg")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, append([]string{"-db", "-f", path}, flags...)...)
	cmd.Stderr = &log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Wait() // the context has killed it
		if t.Failed() || strings.Contains(log.String(), "config") {
			t.Errorf("haproxy said:\n%s", &log)
		}
	})
}
