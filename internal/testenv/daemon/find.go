package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// ErrMissing is in the error for a program that is not installed, which also says how to get it.
var ErrMissing = errors.New("missing")

// Missing is the error for want of something that a Debian package has.
func Missing(what, debianPackage string) error {
	return fmt.Errorf("%s is %w: install the Debian package %s", what, ErrMissing, debianPackage)
}

// Find returns the path of a program.
func Find(program, debianPackage string) (string, error) {
	// Debian keeps daemons in /usr/sbin, which is not on an ordinary user's PATH.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", Missing(program, debianPackage)
}

// findMySQL looks where .ci/run installs it, or in $TEST_MYSQL. Not on the PATH: MariaDB has a mysqld and a mysqldump too.
func findMySQL(program string) (string, error) {
	installed, err := cached("mysql-8.4")
	if err != nil {
		return "", err
	}
	dir := cmp.Or(os.Getenv("TEST_MYSQL"), installed)
	path, err := exec.LookPath(filepath.Join(dir, "bin", program))
	if err != nil {
		return "", fmt.Errorf("MySQL's %s is %w: name its installation in TEST_MYSQL, or run\n"+
			"micromamba create -y -p %s -c conda-forge mysql-server=8.4 mysql-client=8.4", program, ErrMissing, dir)
	}
	return path, nil
}

// cached names a directory that is kept between runs.
func cached(name string) (string, error) {
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "xmppd", name), err
}
