package sysctl

import "golang.org/x/sys/unix"

func raiseOwnFileLimit() (uint64, error) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return 0, err
	}
	if err := setFileLimit(0, fileLimit{limit.Max, limit.Max}); err != nil {
		return limit.Cur, err
	}
	return limit.Max, nil
}

func setFileLimit(pid int, limit fileLimit) error {
	return unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit.soft, Max: limit.hard}, nil)
}
