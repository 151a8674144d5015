package xmpptest

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// dieWithParent keeps a test that times out from leaving a server behind.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

func capMemory(pid, bytes int) error {
	return unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: uint64(bytes), Max: uint64(bytes)}, nil)
}
