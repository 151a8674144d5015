package sysctl

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
)

// MemoryLimit returns the tightest memory limit of this process's cgroup and those above it, if there is one.
func MemoryLimit() (bytes int64, ok bool) {
	limit, ok := liveRoot.cgroupMemory(0)
	return int64(limit), ok
}

// HeapLimit returns what to give debug.SetMemoryLimit while that many sockets are open, if the cgroup has a limit.
// The cgroup pays for the kernel's side of each socket too, which the Go runtime cannot see.
func HeapLimit(sockets int) (bytes int64, ok bool) {
	limit, ok := MemoryLimit()
	return heapLimit(limit, sockets), ok
}

func heapLimit(cgroup int64, sockets int) int64 {
	// The floor keeps an overfull server from spending its time on collections that free nothing.
	return max(cgroup/100*usablePercent-int64(sockets)*socketBytes, cgroup/3)
}

// cgroupMemory walks up to the top of the hierarchy. That finds a parent's limit, and also a container's own when
// the path in /proc is the host's and only the container's cgroup is mounted.
func (r root) cgroupMemory(pid int) (limit uint64, ok bool) {
	const unlimited = 1 << 62 // cgroup v1 writes "no limit" as a number above this
	limit = unlimited
	groups, err := r.read(procDir(pid) + "/cgroup")
	if err != nil {
		groups = "0::/\n1:memory:/"
	}
	for line := range strings.Lines(groups) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		// Past memory.high nothing is killed, but the process is throttled to a crawl.
		mount, files := "/sys/fs/cgroup", []string{"memory.max", "memory.high"}
		if slices.Contains(strings.Split(fields[1], ","), "memory") {
			mount, files = "/sys/fs/cgroup/memory", []string{"memory.limit_in_bytes"}
		} else if fields[1] != "" {
			continue
		}
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			for _, file := range files {
				text, _ := r.read(path.Join(mount, group, file)) // absent or "max": no limit at this level
				if n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64); err == nil {
					limit = min(limit, n)
				}
			}
			if group == "/" {
				break
			}
		}
	}
	if limit == unlimited {
		return 0, false
	}
	return limit, true
}

func (r root) totalMemory() (uint64, error) {
	text, err := r.read("/proc/meminfo")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(text) {
		var kib uint64
		if _, err := fmt.Sscanf(line, "MemTotal: %d kB", &kib); err == nil {
			return kib << 10, nil
		}
	}
	return 0, errors.New("/proc/meminfo has no MemTotal")
}

func formatBytes(n uint64) string {
	if n < 1<<30 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%.1f GiB", float64(n)/(1<<30))
}
