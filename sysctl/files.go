package sysctl

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// fileLimit is an RLIMIT_NOFILE.
type fileLimit struct{ soft, hard uint64 }

// RaiseFileLimit raises this process's soft descriptor limit to the hard one, also for the programs that it starts.
// It returns how many connections fit while some descriptors stay free for other uses, even along with an error.
func RaiseFileLimit() (connections int, err error) {
	limit, err := raiseOwnFileLimit()
	limit = min(limit, math.MaxInt32)
	return int(limit - spareFiles(limit)), err
}

func parseLimit(text string) (uint64, error) {
	if text == "unlimited" || text == "infinity" {
		return math.MaxUint64, nil
	}
	return strconv.ParseUint(text, 10, 64)
}

func formatLimit(n uint64) string {
	if n == math.MaxUint64 {
		return "infinity"
	}
	return strconv.FormatUint(n, 10)
}

func (r root) processFiles(pid int) (fileLimit, error) {
	text, err := r.read(procDir(pid) + "/limits")
	if err != nil {
		return fileLimit{}, err
	}
	for line := range strings.Lines(text) {
		rest, found := strings.CutPrefix(line, "Max open files")
		if fields := strings.Fields(rest); found && len(fields) >= 2 {
			soft, softErr := parseLimit(fields[0])
			hard, hardErr := parseLimit(fields[1])
			return fileLimit{soft, hard}, errors.Join(softErr, hardErr)
		}
	}
	return fileLimit{}, fmt.Errorf("%s/limits does not list open files", procDir(pid))
}

const (
	systemdDefaultFiles = 524288
	packagedFiles       = 1048576 // LimitNOFILE in packaging/xmppd.service
)

// unitDirs are in rising order of precedence (systemd.unit(5)).
var unitDirs = []string{
	"/lib/systemd/system", "/usr/lib/systemd/system", "/usr/local/lib/systemd/system",
	"/run/systemd/system", "/etc/systemd/system",
}

// unitFiles returns the hard descriptor limit that xmppd.service gets, and whether that unit is installed.
func (r root) unitFiles() (hard uint64, installed bool) {
	var unit string
	dropIns := map[string]string{}
	for _, dir := range unitDirs {
		if text, err := r.read(dir + "/xmppd.service"); err == nil {
			unit, installed = text, true
		}
		entries, _ := os.ReadDir(r.path(dir + "/xmppd.service.d")) // most have none
		for _, entry := range entries {
			if filepath.Ext(entry.Name()) == ".conf" {
				dropIns[entry.Name()], _ = r.read(dir + "/xmppd.service.d/" + entry.Name())
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(dropIns)) {
		unit += "\n" + dropIns[name]
	}
	hard = systemdDefaultFiles
	for line := range strings.Lines(unit) {
		key, value, _ := strings.Cut(line, "=")
		if strings.TrimSpace(key) != "LimitNOFILE" {
			continue
		}
		// The value is "both" or "soft:hard". Like systemd, ignore one that is neither.
		if n, err := parseLimit(strings.TrimSpace(value[strings.Index(value, ":")+1:])); err == nil {
			hard = n
		}
	}
	return hard, installed
}
