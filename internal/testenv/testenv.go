// Package testenv finds and runs the outside programs that tests need.
package testenv

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Need returns the path of program. Without it the test is skipped, or fails if CI is set.
func Need(t testing.TB, program, debianPackage string) string {
	t.Helper()
	// Debian keeps daemons in /usr/sbin, which is not on an ordinary user's PATH.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, program, debianPackage)
	return ""
}

// Missing skips the test for want of something that a Debian package has, or fails it if CI is set.
func Missing(t testing.TB, what, debianPackage string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is missing: install the Debian package %s", what, debianPackage)
	}
	t.Skipf("%s is missing: install the Debian package %s", what, debianPackage)
}

// FreePort returns a loopback TCP port that was free a moment ago.
func FreePort(t testing.TB) int {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}
