package daemon

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// Brand is what differs between MariaDB and Oracle's MySQL.
type Brand struct {
	Find  func(program string) (string, error) // one that comes with the server
	Light []string                             // flags for a server that need not be fast or survive its machine

	server, installer string
	installFlags      []string
	serveFlags        []string
}

// The brands.
var (
	MariaDB = &Brand{
		Find:   func(program string) (string, error) { return Find(program, "mariadb-server") },
		Light:  []string{"--innodb-use-native-aio=0", "--innodb-log-file-size=32M"},
		server: "mariadbd", installer: "mariadb-install-db",
		installFlags: []string{
			"--skip-test-db", "--skip-name-resolve", "--force", "--auth-root-authentication-method=normal",
			"--debug-no-sync", "--innodb-flush-method=nosync",
		},
	}
	MySQL = &Brand{
		Find: findMySQL,
		Light: []string{
			"--innodb-use-native-aio=0", "--innodb-redo-log-capacity=32M", "--innodb-doublewrite=OFF", "--innodb-flush-method=nosync", "--sync-binlog=0",
		},
		server: "mysqld", installer: "mysqld",
		installFlags: []string{"--initialize-insecure", "--skip-log-bin"},
		// The X protocol would listen on every address.
		serveFlags: []string{"--mysqlx=OFF", "--performance-schema=OFF", "--gtid-mode=ON", "--enforce-gtid-consistency=ON"},
	}
)

// common are the flags of a server whose files are in dir.
func common(dir string) []string {
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--tmpdir=" + dir}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	return flags
}

// emptyData returns a data directory to copy. Making one takes several times as long as a start, so it is kept between runs.
func (b *Brand) emptyData(server string) (string, error) {
	version, err := exec.Command(server, "--no-defaults", "--version").Output()
	if err != nil {
		return "", fmt.Errorf("%s --version: %w", server, err)
	}
	if strings.Contains(string(version), "MariaDB") != (b == MariaDB) {
		return "", fmt.Errorf("%s is not the server that was asked for: %s", b.server, version)
	}
	installer, err := b.Find(b.installer)
	if err != nil {
		return "", err
	}
	dir, err := cached(fmt.Sprintf("%s-%.6x", b.server, sha256.Sum256(fmt.Append(version, b.Light, b.installFlags))))
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "empty"), b.install(installer, dir)
}

// install makes dir/empty, unless another process has.
func (b *Brand) install(installer, dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(dir, "empty")); err == nil {
		return nil
	}
	scratch, err := os.MkdirTemp(dir, "")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if out, err := exec.Command(installer, slices.Concat(common(scratch), b.Light, b.installFlags)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", installer, err, out)
	}
	data := filepath.Join(scratch, "data")
	// auto.cnf is MySQL's identity, which a replica must not share.
	return errors.Join(os.RemoveAll(filepath.Join(data, "auto.cnf")), os.Rename(data, filepath.Join(dir, "empty")))
}
