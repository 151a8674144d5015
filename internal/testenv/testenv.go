// Package testenv finds and runs the outside programs that tests need. It is package daemon with a test's manners:
// an error fails the test, a missing program skips it, and a server ends with it.
package testenv

import (
	"errors"
	"os"
	"testing"

	"xmppd/internal/testenv/daemon"
)

// Need returns the path of program. Without it the test is skipped, or fails if CI is set.
func Need(t testing.TB, program, debianPackage string) string {
	t.Helper()
	path, err := daemon.Find(program, debianPackage)
	check(t, err)
	return path
}

// Missing skips the test for want of something that a Debian package has, or fails it if CI is set.
func Missing(t testing.TB, what, debianPackage string) {
	t.Helper()
	check(t, daemon.Missing(what, debianPackage))
}

func check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, daemon.ErrMissing) && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// FreePort returns a loopback TCP port that stays the test's own, even while its server restarts.
func FreePort(t testing.TB) int {
	t.Helper()
	return claimPort(t).Number
}

func claimPort(t testing.TB) daemon.Port {
	t.Helper()
	port, err := daemon.ClaimPort()
	check(t, err)
	t.Cleanup(port.Release)
	return port
}
