package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// version is set by a release build: -ldflags "-X main.version=1.2.3".
var version string

func currentVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "devel"
}

func versionLine() string {
	return fmt.Sprintf("xmppd %s (%s, %s/%s)", currentVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

type versionCmd struct{}

func (versionCmd) Run(c *console) error {
	_, err := fmt.Fprintln(c.out, versionLine())
	return err
}
