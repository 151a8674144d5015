package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"xmppd/internal/config"
)

// installedSettings is etc/xmppd/xmppd.toml under the root that this program is installed in, or "" if there is none.
// A program that runs from a checkout has none, so trying one out never touches the installed server's data.
func installedSettings() string {
	program, err := os.Executable()
	if err != nil {
		return ""
	}
	for _, bin := range []string{"/usr/bin", "/usr/local/bin"} {
		if root, ok := strings.CutSuffix(filepath.Dir(program), bin); ok {
			file := root + "/etc/xmppd/xmppd.toml"
			if _, err := os.Stat(file); !errors.Is(err, fs.ErrNotExist) {
				return file
			}
		}
	}
	return ""
}

// aimed is a command that acts on some server. aim returns its --config, and whether other flags say which is meant.
type aimed interface {
	aim() (file *string, named bool)
}

func (f *dataFlags) aim() (*string, bool)      { return &f.Config, f.DataDir+f.DB != "" }
func (f *apiFlags) aim() (*string, bool)       { return &f.Config, f.DataDir+f.AdminTokenFile != "" }
func (f *configPrintCmd) aim() (*string, bool) { return &f.Config, len(f.given().Flags) > 0 }
func (f *configCheckCmd) aim() (*string, bool) {
	return &f.Config, len(f.given().Flags) > 0 || f.File != ""
}

// Accounts whose passwords everyone knows go only where they are sent.
func (f *tsungSeedCmd) aim() (*string, bool) { return &f.Config, true }

// aimAtInstalled gives a command the installed settings, unless something else says which server is meant. Mixing the
// two could send a write that is meant for a scratch --data-dir to the installed db.
func aimAtInstalled(cmd aimed, c *console) error {
	installed := installedSettings()
	file, named := cmd.aim()
	if installed == "" || named || *file+os.Getenv("XMPPD_DATA_DIR")+os.Getenv("XMPPD_DB")+os.Getenv("XMPPD_ADMIN_TOKEN_FILE") != "" {
		return nil
	}
	// `xmppd serve` alone keeps its data here. After `sudo -u xmppd` that may be someone else's trial.
	if local := config.Default().DataDir; unix.Access(local, unix.X_OK) == nil {
		fmt.Fprintf(c.err, "Using ./%s. For the installed server, give --config %s.\n", local, installed)
		return nil
	}
	if _, err := os.ReadFile(installed); err != nil {
		return fmt.Errorf("%w\nfor the installed server, run this with sudo -u xmppd; for another, give --data-dir", err)
	}
	*file = installed
	return nil
}

// checkOwner keeps root from making the installed server's database, which that server could then not open.
func checkOwner(file string, s config.Settings) error {
	if file == "" || file != installedSettings() || os.Geteuid() != 0 || hasData(s) {
		return nil
	}
	if dir, err := os.Stat(s.DataDir); err == nil && dir.Sys().(*syscall.Stat_t).Uid != 0 {
		return fmt.Errorf("%s has no database yet, and one that root makes is closed to the server; run this with sudo -u xmppd", s.DataDir)
	}
	return nil
}
