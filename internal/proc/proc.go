// Package proc watches another process on this machine from outside, so that any server is measured in the same way.
// It needs Linux.
package proc

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// Usage is what processes have used.
type Usage struct {
	RSS int64         // bytes
	CPU time.Duration // user and system time of all threads
}

// Read adds up the usage of the processes.
func Read(pids ...int) (Usage, error) {
	var sum Usage
	for _, pid := range pids {
		process, err := procfs.NewProc(pid)
		if err != nil {
			return sum, fmt.Errorf("cannot watch process %d: %w", pid, err)
		}
		status, err := process.NewStatus()
		if err != nil {
			return sum, fmt.Errorf("cannot read the memory of process %d: %w", pid, err)
		}
		// This is clock_getcpuclockid(3). It counts nanoseconds, where /proc counts hundredths of a second.
		var cpu unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|2), &cpu); err != nil {
			return sum, fmt.Errorf("cannot read the CPU time of process %d: %w", pid, err)
		}
		sum.RSS += int64(status.VmRSS)
		sum.CPU += time.Duration(cpu.Nano())
	}
	return sum, nil
}

// FileLimit returns how many files this process may open, and lets its children open as many. Go raises the limit to
// the most that is allowed, but lowers it again for a child unless it has been set explicitly.
func FileLimit() (int, error) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return 0, err
	}
	return int(min(limit.Cur, 1<<30)), syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

// Listening returns the processes that listen on the addresses. It returns none unless it finds them all: a server on
// another machine, or one that belongs to another user, cannot be seen.
func Listening(ctx context.Context, addrs ...string) []int {
	var pids []int
	for _, addr := range addrs {
		pid := owner(listeningSockets(ctx, addr))
		if pid == 0 {
			return nil
		}
		if !slices.Contains(pids, pid) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// listeningSockets returns the sockets that would accept a connection to addr, as /proc names them.
func listeningSockets(ctx context.Context, addr string) (sockets []string) {
	const stateListen = 10
	host, port, _ := net.SplitHostPort(addr)
	ips, _ := net.DefaultResolver.LookupIP(ctx, "ip", host)
	fs, err := procfs.NewDefaultFS()
	if err != nil || !slices.ContainsFunc(ips, isLocal) {
		return nil
	}
	v4, _ := fs.NetTCP()  //nolint:staticcheck // netlink is faster, but this runs once, before the load
	v6, _ := fs.NetTCP6() //nolint:staticcheck // likewise
	for _, s := range append(v4, v6...) {
		if s.St == stateListen && strconv.FormatUint(s.LocalPort, 10) == port &&
			(s.LocalAddr.IsUnspecified() || slices.ContainsFunc(ips, s.LocalAddr.Equal)) {
			sockets = append(sockets, fmt.Sprintf("socket:[%d]", s.Inode))
		}
	}
	return sockets
}

func isLocal(ip net.IP) bool {
	own, _ := net.InterfaceAddrs()
	return ip.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(ip)
	})
}

func owner(sockets []string) int {
	if len(sockets) == 0 {
		return 0
	}
	processes, _ := procfs.AllProcs()
	for _, process := range processes {
		files, _ := process.FileDescriptorTargets()
		if slices.ContainsFunc(files, func(file string) bool { return slices.Contains(sockets, file) }) {
			return process.PID
		}
	}
	return 0
}
