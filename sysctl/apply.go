package sysctl

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

const (
	sysctlFile  = "/etc/sysctl.d/99-xmppd.conf"
	dropInFile  = "/etc/systemd/system/xmppd.service.d/limits.conf"
	limitsFile  = "/etc/security/limits.d/xmppd.conf"
	modulesFile = "/etc/modules-load.d/xmppd.conf"

	fileHeader = "# Written by `xmppd sysctl apply`. Undo it with `xmppd sysctl revert`.\n"
)

// Change is one thing that Apply or Revert did, or would do in a dry run.
type Change struct {
	Setting string `json:"setting"` // its name, or the path of a file
	From    string `json:"from,omitempty"`
	To      string `json:"to,omitempty"`      // a value, or "written", "restored" or "removed" for a file
	Problem string `json:"problem,omitempty"` // why it was not done, and what to do instead
}

// String returns one line for a person.
func (c Change) String() string {
	switch {
	case c.Problem != "":
		return c.Setting + ": not changed: " + c.Problem
	case c.From == "":
		return c.Setting + ": " + c.To
	}
	return c.Setting + ": " + c.From + " -> " + c.To
}

// Apply raises each limit that falls short of o, now and for later boots, and saves what Revert needs. It lowers
// nothing. A limit that it cannot raise is a Change with a Problem, and does not stop the others.
//
// The descriptor limit is raised for the systemd unit, for new login sessions, and for the process o.PID, or else
// the parent of this one.
func Apply(o Options, dryRun bool) ([]Change, error) {
	r, err := o.open()
	if err != nil {
		return nil, err
	}
	saved, err := r.loadSaved()
	if err != nil {
		return nil, err
	}
	a := applier{root: r, Options: o, saved: saved, dryRun: dryRun, files: map[string]string{}}
	for _, f := range r.checkKernel(o) {
		if err := a.raiseSetting(f); err != nil {
			return a.changes, err
		}
	}
	a.raiseFiles()
	a.persistSettings()
	for _, name := range slices.Sorted(maps.Keys(a.files)) {
		if err := a.writeFile(name, fileHeader+a.files[name]); err != nil {
			return a.changes, err
		}
	}
	for _, f := range r.checkMemory(o) {
		if f.Status == Short {
			a.problem(f.Setting, fmt.Sprintf("it is %s and %s is needed; %s", f.Current, f.Needed, f.Advice))
		}
	}
	return a.changes, nil
}

type applier struct {
	root
	Options
	saved   *saved
	dryRun  bool
	files   map[string]string // to be written
	changes []Change
}

func (a *applier) problem(name, text string) {
	a.changes = append(a.changes, Change{Setting: name, Problem: text})
}

// save comes before each change, so that a run cut short can still be reverted.
func (a *applier) save() error {
	if a.dryRun {
		return nil
	}
	return a.storeSaved(a.saved)
}

func (a *applier) raiseSetting(f finding) error {
	if f.readErr != nil || f.Status == Short && f.want == nil {
		a.problem(f.Setting, f.Advice)
		return nil //nolint:nilerr // it is reported by name, and the other settings still apply
	}
	earlier, known := a.saved.Settings[f.Setting]
	if f.module != "" && (known || f.Status == Short) {
		// Else the firewall loads it later in the boot, after sysctl.d has been read.
		a.files[modulesFile] = f.module + "\n"
	}
	if f.Status != Short {
		return nil
	}
	record := savedSetting{Before: f.current, Applied: f.want}
	if known {
		record.Before = earlier.Before
	}
	a.saved.Settings[f.Setting] = record
	if err := a.save(); err != nil {
		return err
	}
	if !a.dryRun {
		if err := a.set(f.Setting, f.want); err != nil {
			a.problem(f.Setting, advise(f.Setting, f.want, err))
			if a.saved.Settings[f.Setting] = earlier; !known {
				delete(a.saved.Settings, f.Setting)
			}
			return a.save()
		}
	}
	a.changes = append(a.changes, Change{Setting: f.Setting, From: f.Current, To: f.want.String()})
	return nil
}

func (a *applier) persistSettings() {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(a.saved.Settings)) {
		v := a.saved.Settings[name].Applied
		// Someone may have raised it further since; the next boot must not take that back.
		if current, err := a.get(name, len(v)); err == nil && name != portRange {
			v = raise(current, v)
		}
		fmt.Fprintf(&b, "%s = %s\n", name, v)
	}
	// The limit of login sessions needs its ceiling at each boot, whoever raised that.
	if _, ours := a.saved.Settings[nrOpen]; !ours && a.saved.SessionFiles > stockNrOpen {
		if ceiling, err := a.get(nrOpen, 1); err == nil {
			fmt.Fprintf(&b, "%s = %s\n", nrOpen, ceiling)
		}
	}
	if b.Len() > 0 {
		a.files[sysctlFile] = b.String()
	}
}

func (a *applier) raiseFiles() {
	need := filesFor(uint64(a.Connections))
	if unit, _ := a.unitFiles(); a.Role != LoadGen && unit < need {
		// Not below the packaged unit's, which may be installed later.
		a.files[dropInFile] = fmt.Sprintf("[Service]\nLimitNOFILE=%d\n", max(need, packagedFiles))
	}

	pid := a.PID
	if pid == 0 && a.root == liveRoot {
		pid = os.Getppid()
	}
	limit, err := a.processFiles(pid)
	if err != nil {
		return // another root need not have processes, and Check reports a limit that cannot be read
	}
	want := fileLimit{max(limit.soft, need), max(limit.hard, need)}
	if a.Role != LoadGen && a.PID == 0 {
		want.soft = limit.soft // serve raises its own, and a high one breaks other programs that use select(2)
	}
	if want == limit {
		return
	}
	// pam_limits can refuse every login over a limit that it cannot set, so only one that can be set is written.
	if ceiling, err := a.get(nrOpen, 1); err == nil && !a.dryRun && ceiling[0] < want.hard {
		a.problem(limitsFile, fmt.Sprintf("%d is above %s; raise that, and apply again", want.hard, nrOpen))
		return
	}
	if a.root == liveRoot && !a.raiseProcess(pid, limit, want) {
		return
	}
	a.saved.SessionFiles = max(a.saved.SessionFiles, want.hard)
	kind := "hard"
	if a.saved.SessionSoft = a.saved.SessionSoft || a.Role == LoadGen; a.saved.SessionSoft {
		kind = "-" // both, since Erlang does not raise its own
	}
	a.files[limitsFile] = fmt.Sprintf("* %[1]s nofile %[2]d\nroot %[1]s nofile %[2]d\n", kind, a.saved.SessionFiles)
}

func (a *applier) raiseProcess(pid int, limit, want fileLimit) bool {
	name := fmt.Sprintf("RLIMIT_NOFILE of process %d", pid)
	if !a.dryRun {
		if err := setFileLimit(pid, want); err != nil {
			a.problem(name, fmt.Sprintf("%v; run as root, or start the container with --ulimit nofile=%d", err, want.hard))
			return false
		}
	}
	a.changes = append(a.changes, Change{Setting: name,
		From: fmt.Sprintf("%d:%d", limit.soft, limit.hard), To: fmt.Sprintf("%d:%d", want.soft, want.hard)})
	return true
}

func (a *applier) writeFile(name, content string) error {
	old, err := a.read(name)
	if old == content {
		return nil
	}
	if _, known := a.saved.Files[name]; !known {
		a.saved.Files[name] = savedFile{Existed: err == nil, Content: old}
	}
	if err := a.save(); err != nil {
		return err
	}
	if !a.dryRun {
		if err := a.replace(name, content); err != nil {
			a.problem(name, fmt.Sprintf("%v; put this in the host's own configuration: %q", err, content[len(fileHeader):]))
			return nil
		}
	}
	a.changes = append(a.changes, Change{Setting: name, To: "written"})
	return nil
}
