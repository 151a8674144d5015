// Package testenv finds and runs the outside programs that tests need.
package testenv

import (
	"fmt"
	"math/rand/v2"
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
	lack(t, what+" is missing: install the Debian package "+debianPackage)
}

func lack(t testing.TB, advice string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(advice)
	}
	t.Skip(advice)
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

// FreePort returns a loopback TCP port that stays the test's own, even while its server restarts. It is below those that
// the kernel hands to clients, and the UDP port of the same number is held to keep the tests of other packages off it.
func FreePort(t testing.TB) int {
	t.Helper()
	var err error
	for range 1000 {
		port := 16_000 + rand.IntN(16_000)
		addr := loopback(port)
		var claim net.PacketConn
		if claim, err = net.ListenPacket("udp", addr); err != nil {
			continue
		}
		t.Cleanup(func() { claim.Close() })
		// A trial listener would linger in any child that is forked meanwhile, so ask by connecting.
		var conn net.Conn
		if conn, err = net.Dial("tcp", addr); err != nil {
			return port
		}
		conn.Close()
	}
	t.Fatalf("no free port: %v", err)
	return 0
}
