//go:build !linux

package sysctl

import "golang.org/x/sys/unix"

// The hard limit on macOS is "unlimited", which the kernel refuses as a soft one. The Go runtime has already raised
// the soft limit as far as it goes, so setting it again only passes it on to child processes.
func raiseOwnFileLimit() (uint64, error) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return 0, err
	}
	return limit.Cur, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)
}

func setFileLimit(int, fileLimit) error { return ErrUnsupported }
