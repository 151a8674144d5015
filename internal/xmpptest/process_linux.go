package xmpptest

import "syscall"

// dieWithParent keeps a test that times out from leaving a server behind.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
