//go:build !linux

package xmpptest

import "syscall"

func dieWithParent() *syscall.SysProcAttr { return nil }

func capMemory(int, int) error { return nil }
