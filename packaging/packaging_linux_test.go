package packaging_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"xmppd/internal/testenv"
)

const python = "/usr/bin/python3" // the one that sees Debian's modules

func TestBuiltPackage(t *testing.T) {
	testenv.Need(t, "dpkg-deb", "dpkg")
	dist, root := t.TempDir(), t.TempDir()
	run(t, ".", "env", "VERSION=1.2.3-rc1", "DIST="+dist, "./build", "linux/"+runtime.GOARCH)
	run(t, dist, "sha256sum", "--check", "SHA256SUMS")
	deb := "xmppd_1.2.3-rc1_" + runtime.GOARCH + ".deb"
	run(t, dist, "dpkg-deb", "--raw-extract", deb, root)
	binary := filepath.Join(root, "usr/bin/xmppd")

	t.Run("is versioned and keeps edited settings", func(t *testing.T) {
		contains(t, run(t, dist, binary, "version"), "xmppd 1.2.3-rc1 ")
		contains(t, run(t, dist, "dpkg-deb", "--field", deb), "Version: 1.2.3~rc1\n") // which sorts before 1.2.3
		contains(t, run(t, root, "cat", "DEBIAN/conffiles"), "/etc/fail2ban/filter.d/xmppd.conf\n/etc/xmppd/xmppd.toml\n")
	})
	t.Run("has files that all may read and only root may change", func(t *testing.T) {
		for entry := range strings.Lines(run(t, dist, "dpkg-deb", "--contents", deb)) {
			switch {
			case strings.HasSuffix(entry, "/\n"):
				contains(t, entry, "drwxr-xr-x root/root ")
			case strings.HasSuffix(entry, "/usr/bin/xmppd\n"):
				contains(t, entry, "-rwxr-xr-x root/root ")
			default:
				contains(t, entry, "-rw-r--r-- root/root ")
			}
		}
	})
	t.Run("has the same binary as the tarball", func(t *testing.T) {
		name := "xmppd_1.2.3-rc1_linux_" + runtime.GOARCH
		run(t, dist, "tar", "-xzf", name+".tar.gz")
		run(t, dist, "cmp", name+"/xmppd", binary)
	})
	t.Run("has a unit that systemd accepts", func(t *testing.T) {
		testenv.Need(t, "systemd-analyze", "systemd")
		unit := run(t, root, "cat", "lib/systemd/system/xmppd.service")
		// verify wants the program to exist, and the package is not installed.
		path := filepath.Join(t.TempDir(), "xmppd.service")
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(unit, "=/usr/bin/xmppd", "="+binary)), 0o644); err != nil {
			t.Fatal(err)
		}
		if out := run(t, root, "systemd-analyze", "verify", path); strings.Contains(out, "xmppd.service") {
			t.Errorf("verify warns: %s", out)
		}
		run(t, root, "systemd-analyze", "security", "--offline=true", "--threshold=20", path)
	})
	t.Run("has no dead link", func(t *testing.T) { checkLinks(t, filepath.Join(root, "usr/share/doc/xmppd")) })
	t.Run("has the commands that its manual names", func(t *testing.T) { checkCommands(t, root) })
	t.Run("follows its manual word for word", func(t *testing.T) { followManual(t, filepath.Join(dist, deb), root) })
	t.Run("finds its settings unless another server is meant", func(t *testing.T) { findSettings(t, binary) })
	t.Run("serves a real client", func(t *testing.T) {
		serves(t, binary, "--config", filepath.Join(root, "etc/xmppd/xmppd.toml"))
	})
}

func TestInstalledFromAClone(t *testing.T) {
	testenv.Need(t, "git", "git")
	if _, err := os.Stat("../.git"); err != nil {
		testenv.Missing(t, "a git checkout to clone", "git")
	}
	clone, bin := filepath.Join(t.TempDir(), "xmppd"), t.TempDir()
	run(t, "..", "git", "clone", "--quiet", ".", clone)
	run(t, clone, "env", "GOBIN="+bin, "CGO_ENABLED=0", "go", "install", "-trimpath", "./cmd/xmppd")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	serves(t, filepath.Join(bin, "xmppd"))
}

// serves starts the binary in an empty directory as systemd would, and has slixmpp log in and exchange presence.
func serves(t *testing.T, binary string, flags ...string) {
	if exec.Command(python, "-c", "import slixmpp").Run() != nil {
		testenv.Missing(t, "slixmpp", "python3-slixmpp")
	}
	dir, port := t.TempDir(), fmt.Sprint(testenv.FreePort(t))
	flags = append(flags, "--data-dir", "data")
	add := exec.Command(binary, append([]string{"user", "add", "ana@localhost", "--password-stdin"}, flags...)...)
	add.Dir, add.Stdin = dir, strings.NewReader("correct horse\n")
	if out, err := add.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", add, err, out)
	}

	notices, err := net.ListenPacket("unixgram", "@xmppd-test-"+port)
	if err != nil {
		t.Fatal(err)
	}
	defer notices.Close()
	server := exec.Command(binary, append([]string{"serve", "--listen", "127.0.0.1:" + port, "--admin-listen", "127.0.0.1:0"}, flags...)...)
	server.Dir, server.Stdout, server.Stderr = dir, t.Output(), t.Output()
	server.Env = append(os.Environ(), "NOTIFY_SOCKET="+notices.LocalAddr().String())
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = server.Process.Signal(syscall.SIGTERM) // Wait tells if it had died
		if err := server.Wait(); err != nil {
			t.Errorf("the server: %v", err)
		}
	}()
	if err := notices.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	for notice := make([]byte, 1024); !strings.Contains(string(notice), "READY=1"); {
		if _, _, err := notices.ReadFrom(notice); err != nil {
			t.Fatalf("waiting for READY=1: %v", err)
		}
	}
	contains(t, run(t, ".", python, "testdata/presence.py", port, "correct horse"), "ana@localhost/phone on my way")
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func contains(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("want %q in:\n%s", want, text)
	}
}
