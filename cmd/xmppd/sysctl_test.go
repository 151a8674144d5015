package main

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"xmppd/sysctl"
)

func TestSysctlExitStatusFollowsTheHost(t *testing.T) {
	root := t.TempDir()
	if err := os.CopyFS(root, fstest.MapFS{"proc/sys/fs/nr_open": {Data: []byte("1048576\n")}}); err != nil {
		t.Fatal(err)
	}
	step := func(args string, wantStatus int, want string) string {
		t.Helper()
		var out, errs strings.Builder
		status := run(t.Context(), append(strings.Fields("sysctl "+args), "--root", root), &console{nil, &out, &errs})
		if status != wantStatus || !strings.Contains(out.String(), want) {
			t.Fatalf("%s: status %d, want %d and %q in:\n%s%s", args, status, wantStatus, want, &out, &errs)
		}
		return out.String()
	}
	step("check --connections 2000000", 1, "What stops it first: fs.nr_open")
	step("apply --connections 2000000 --dry-run", 1, "dry run")
	step("apply --connections 2000000", 1, "net.core.somaxconn: not changed: it is missing")
	var report sysctl.Report
	if err := json.Unmarshal([]byte(step("check --connections 2000000 --json", 0, "")), &report); err != nil || report.Capacity != 2_000_000 {
		t.Fatalf("%+v, %v", report, err)
	}
	step("revert", 0, "fs.nr_open: 2000256 -> 1048576")
	step("revert", 0, "nothing to change")
}
