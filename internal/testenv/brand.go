package testenv

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// brand is what differs between MariaDB and Oracle's MySQL.
type brand struct {
	find              func(t testing.TB, program string) string
	server, installer string
	flags             []string // for both
	installFlags      []string
	serveFlags        []string

	follow   string // makes a replica; it takes the primary's port, a user and a password
	position string // a query for what a primary has committed
	reached  string // a query that takes a position, and says whether a replica has applied it within a minute
}

var mariaDB = brand{
	find:   func(t testing.TB, program string) string { return Need(t, program, "mariadb-server") },
	server: "mariadbd", installer: "mariadb-install-db",
	flags: []string{"--innodb-log-file-size=32M"},
	installFlags: []string{
		"--skip-test-db", "--skip-name-resolve", "--force", "--auth-root-authentication-method=normal",
		"--debug-no-sync", "--innodb-flush-method=nosync",
	},

	follow: "CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = %d, MASTER_USER = '%s', MASTER_PASSWORD = '%s'," +
		" MASTER_USE_GTID = slave_pos",
	position: "SELECT @@gtid_binlog_pos",
	reached:  "SELECT MASTER_GTID_WAIT(?, 60) = 0",
}

var oracleMySQL = brand{
	find:   findMySQL,
	server: "mysqld", installer: "mysqld",
	// No fsync: the tests kill processes, not machines.
	flags:        []string{"--innodb-redo-log-capacity=32M", "--innodb-doublewrite=OFF", "--innodb-flush-method=nosync", "--sync-binlog=0"},
	installFlags: []string{"--initialize-insecure", "--skip-log-bin"},
	// The X protocol would listen on every address.
	serveFlags: []string{"--mysqlx=OFF", "--performance-schema=OFF", "--gtid-mode=ON", "--enforce-gtid-consistency=ON"},

	follow: "CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = %d, SOURCE_USER = '%s', SOURCE_PASSWORD = '%s'," +
		" SOURCE_AUTO_POSITION = 1, GET_SOURCE_PUBLIC_KEY = 1",
	position: "SELECT @@global.gtid_executed",
	reached:  "SELECT WAIT_FOR_EXECUTED_GTID_SET(?, 60) = 0",
}

// findMySQL looks where .ci/run installs it, or in $TEST_MYSQL. Not on the PATH: MariaDB has a mysqld and a mysqldump too.
func findMySQL(t testing.TB, program string) string {
	t.Helper()
	dir := cmp.Or(os.Getenv("TEST_MYSQL"), filepath.Join(cacheDir(t), "mysql-8.4"))
	path, err := exec.LookPath(filepath.Join(dir, "bin", program))
	if err != nil {
		lack(t, fmt.Sprintf("MySQL's %s is missing: name its installation in TEST_MYSQL, or run\n"+
			"micromamba create -y -p %s -c conda-forge mysql-server=8.4 mysql-client=8.4", program, dir))
	}
	return path
}

func cacheDir(t testing.TB) string {
	t.Helper()
	dir, err := os.UserCacheDir()
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, "xmppd")
}

// common are the flags of a server whose files are in dir.
func (b *brand) common(dir string) []string {
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--tmpdir=" + dir, "--innodb-use-native-aio=0"}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	return append(flags, b.flags...)
}

// emptyData returns a data directory to copy. Making one takes several times as long as a start, so it is kept between runs.
func (b *brand) emptyData(t testing.TB) string {
	t.Helper()
	version, err := exec.Command(b.find(t, b.server), "--no-defaults", "--version").Output()
	if err != nil || strings.Contains(string(version), "MariaDB") != (b == &mariaDB) {
		t.Fatalf("%s is not the server that was asked for: %s%v", b.server, version, err)
	}
	dir := filepath.Join(cacheDir(t), fmt.Sprintf("%s-%.6x", b.server, sha256.Sum256(fmt.Append(version, b.flags, b.installFlags))))
	if err := b.install(b.find(t, b.installer), dir); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, "empty")
}

// install makes dir/empty, unless the tests of another package have.
func (b *brand) install(installer, dir string) error {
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
	if out, err := exec.Command(installer, slices.Concat(b.common(scratch), b.installFlags)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", installer, err, out)
	}
	data := filepath.Join(scratch, "data")
	// auto.cnf is MySQL's identity, which a replica must not share.
	return errors.Join(os.RemoveAll(filepath.Join(data, "auto.cnf")), os.Rename(data, filepath.Join(dir, "empty")))
}
