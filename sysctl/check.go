package sysctl

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sort"
	"strconv"
)

// finding is a Row, with what Apply and the capacity need to know of it.
type finding struct {
	Row
	holds         func(n uint64) bool // nil if it does not bound the users online
	current, want values              // of a setting in /proc/sys; equal if it is enough
	module        string
	readErr       error
}

// Check compares the host with what o needs. A host that falls short is not an error: see Report.OK.
func Check(o Options) (*Report, error) {
	r, err := o.open()
	if err != nil {
		return nil, err
	}
	report := &Report{Connections: o.Connections, Role: cmp.Or(o.Role, Server), OK: true}
	for _, f := range slices.Concat(r.checkFiles(o), r.checkKernel(o), r.checkMemory(o)) {
		report.Rows = append(report.Rows, f.Row)
		report.OK = report.OK && f.Status != Short
		if f.holds == nil {
			continue
		}
		most := sort.Search(mostConnections, func(n int) bool { return !f.holds(uint64(n) + 1) })
		if report.Binding == "" || most < report.Capacity {
			report.Capacity, report.Binding = most, f.Setting
		}
	}
	if report.Binding == "" {
		return nil, fmt.Errorf("no limit can be read under %s", r.path("/proc"))
	}
	return report, nil
}

func (o Options) open() (root, error) {
	if err := o.validate(); err != nil {
		return "", err
	}
	r, err := openRoot(o.Root)
	if err == nil && o.PID != 0 {
		if _, err := r.processFiles(o.PID); err != nil {
			return "", fmt.Errorf("process %d: %w", o.PID, err)
		}
	}
	return r, err
}

func verdict(enough bool) Status {
	if enough {
		return OK
	}
	return Short
}

// bound is a limit of have, where n users need need(n).
func (o Options) bound(name, why string, have uint64, need func(uint64) uint64, format func(uint64) string) finding {
	needed := need(uint64(o.Connections))
	return finding{
		Row:   Row{Setting: name, Current: format(have), Needed: format(needed), Why: why, Status: verdict(have >= needed)},
		holds: func(n uint64) bool { return have >= need(n) },
	}
}

func (f *finding) unused(why string) { f.Status, f.Why, f.holds = Unused, why, nil }

func (f *finding) unknown(advice string) {
	f.Status, f.Current, f.Advice, f.holds = Unknown, "?", advice, nil
}

func (r root) checkFiles(o Options) []finding {
	limit, err := r.processFiles(o.PID)
	hard := o.bound("RLIMIT_NOFILE hard", "the most that the soft limit can be", limit.hard, filesFor, formatLimit)
	soft := o.bound("RLIMIT_NOFILE soft", "one descriptor for each socket", limit.soft, filesFor, formatLimit)
	if o.Role != LoadGen && o.PID == 0 {
		soft.Why += "; serve raises it to the hard limit"
		soft.Status, soft.holds = hard.Status, nil
	}
	if err != nil {
		hard.unknown(err.Error())
		soft.unknown("")
	}
	if o.Role == LoadGen {
		return []finding{hard, soft}
	}
	unitLimit, installed := r.unitFiles()
	unit := o.bound("xmppd.service LimitNOFILE", "RLIMIT_NOFILE of the service", unitLimit, filesFor, formatLimit)
	switch {
	case !installed:
		unit.Current = "-"
		unit.unused("the systemd unit is not installed")
	case o.PID != 0:
		unit.unused("counts only when the service next starts")
	default:
		hard.unused("of this shell; the service has its own")
		soft.unused(hard.Why)
	}
	return []finding{hard, soft, unit}
}

func (r root) checkKernel(o Options) []finding {
	var found []finding
	for _, s := range settings {
		if !s.serverOnly || o.Role != LoadGen {
			found = append(found, r.checkSetting(s, uint64(o.Connections)))
		}
	}
	if o.Role == LoadGen {
		found = append(found, r.checkPorts(o)...)
	}
	return found
}

func (r root) checkSetting(s setting, n uint64) finding {
	need := s.need(n)
	f := finding{Row: Row{Setting: s.name, Needed: need.String(), Why: s.why}, module: s.module}
	current, err := r.get(s.name, len(need))
	switch {
	case s.module != "" && errors.Is(err, fs.ErrNotExist):
		f.Current = "-"
		f.unused(s.module + " is not loaded")
	case err != nil:
		f.readErr = err
		f.unknown(advise(s.name, need, err))
	default:
		holds := func(n uint64) bool { return slices.Equal(current, raise(current, s.need(n))) }
		f.current, f.want = current, raise(current, need)
		f.Current, f.Status = current.String(), verdict(holds(n))
		if s.caps {
			f.holds = holds
		}
	}
	return f
}

func (r root) checkMemory(o Options) []finding {
	why := strconv.FormatUint(o.bytesPerUser(), 10) + " bytes a user, with the kernel's share, and " +
		formatBytes(o.buffersFor(uint64(o.Connections))) + " of buffers"
	if o.Role == LoadGen {
		why = strconv.FormatUint(o.bytesPerUser(), 10) + " bytes a socket; the generator's own comes on top"
	}
	total, err := r.totalMemory()
	host := o.bound("memory", why, total, o.memoryFor, formatBytes)
	if err != nil {
		host.unknown(err.Error())
	} else if host.Status == Short {
		host.Advice = "add memory, or spread the users over several hosts"
	}
	limit, limited := r.cgroupMemory(o.PID)
	cgroup := o.bound("cgroup memory limit", "sockets are charged to the cgroup too", limit, o.memoryFor, formatBytes)
	if !limited {
		cgroup.Current = "-"
		cgroup.unused("there is no limit")
	} else if cgroup.Status == Short {
		cgroup.Advice = "raise the container's memory limit, or the unit's MemoryMax and MemoryHigh"
	}
	return []finding{host, cgroup}
}
