package sysctl

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

var twoMillion = Options{Connections: 2_000_000}

func TestApplyPassesTheCheckAndRevertUndoesIt(t *testing.T) {
	r := stock(t, map[string]string{"net.netfilter.nf_conntrack_max": "262144", limitsFile: "# the admin's own"})
	before := snapshot(t, r)
	apply(t, r, Options{Connections: 1_200_000})
	if failed := problems(apply(t, r, twoMillion)); len(failed) > 0 {
		t.Fatal(failed)
	}
	if report := check(t, r, twoMillion); !report.OK {
		t.Errorf("still short:\n%s", report)
	}
	after := snapshot(t, r)
	for file, want := range map[string]string{
		sysctlFile: "fs.nr_open = 2000256", dropInFile: "LimitNOFILE=2000256",
		limitsFile: "* hard nofile 2000256", modulesFile: "nf_conntrack",
	} {
		if !strings.Contains(after[file], want) {
			t.Errorf("%s lacks %q: %s", file, want, after[file])
		}
	}
	if _, err := Revert(string(r), false); err != nil {
		t.Fatal(err)
	}
	if got := snapshot(t, r); !maps.Equal(got, before) {
		t.Errorf("after revert:\n%v\nwant:\n%v", got, before)
	}
}

func TestApplyNeverLowers(t *testing.T) {
	r := stock(t, nil)
	apply(t, r, twoMillion)
	first := snapshot(t, r)
	if got := first[settingFile("net.ipv4.tcp_mem")]; got != "1170000 2000000 3000000" {
		t.Errorf("tcp_mem is %s: its first number was enough and should have stayed", got)
	}
	for _, n := range []int{2_000_000, 600_000, 10} {
		if changes := apply(t, r, Options{Connections: n}); len(changes) > 0 || !maps.Equal(snapshot(t, r), first) {
			t.Errorf("applying %d changed something: %v", n, changes)
		}
	}
}

func TestDryRunsListTheChangesAndMakeNone(t *testing.T) {
	r := stock(t, nil)
	for _, step := range []func(dryRun bool) ([]Change, error){
		func(dryRun bool) ([]Change, error) {
			return Apply(Options{Connections: 2_000_000, Root: string(r)}, dryRun)
		},
		func(dryRun bool) ([]Change, error) { return Revert(string(r), dryRun) },
	} {
		before := snapshot(t, r)
		planned, err := step(true)
		if err != nil || !maps.Equal(snapshot(t, r), before) {
			t.Fatalf("the dry run failed or wrote: %v", err)
		}
		if done, err := step(false); err != nil || len(done) == 0 || !slices.Equal(planned, done) {
			t.Fatalf("planned %v, did %v, %v", planned, done, err)
		}
	}
}

func TestWhatCannotBeSetIsNamedAndTheRestIsSet(t *testing.T) {
	r := stock(t, map[string]string{"net.ipv4.tcp_mem": "", "/proc/meminfo": "MemTotal: 1048576 kB"})
	if err := os.Chmod(r.path(settingFile("net.core.somaxconn")), 0o444); err != nil {
		t.Fatal(err)
	}
	failed := problems(apply(t, r, twoMillion))
	if len(failed) != 3 || !strings.Contains(failed["net.ipv4.tcp_mem"], "missing") || !strings.Contains(failed["memory"], "add memory") ||
		!strings.Contains(failed["net.core.somaxconn"], `read-only; set it with`) {
		t.Errorf("problems: %q", failed)
	}
	after := snapshot(t, r)
	if _, made := after[settingFile("net.ipv4.tcp_mem")]; made || after[settingFile("fs.nr_open")] != "2000256" {
		t.Errorf("files: %v", after)
	}
}

func TestRevertKeepsALaterChange(t *testing.T) {
	r := stock(t, nil)
	apply(t, r, twoMillion)
	if err := r.set("fs.nr_open", values{5_000_000}); err != nil {
		t.Fatal(err)
	}
	if _, err := Revert(string(r), false); err != nil {
		t.Fatal(err)
	}
	after := snapshot(t, r)
	if after[settingFile("fs.nr_open")] != "5000000" || after[settingFile("net.core.somaxconn")] != "4096" {
		t.Errorf("files: %v", after)
	}
}

func TestDamagedSavedFileStopsApply(t *testing.T) {
	r := stock(t, map[string]string{savedPath: "{"})
	before := snapshot(t, r)
	_, err := Apply(Options{Connections: 2_000_000, Root: string(r)}, false)
	if err == nil || !strings.Contains(err.Error(), "saved.json") || !maps.Equal(snapshot(t, r), before) {
		t.Errorf("got %v", err)
	}
}

// pam_limits can refuse every login if its limit is above fs.nr_open.
func TestLoginLimitNeverExceedsItsCeiling(t *testing.T) {
	r := stock(t, nil)
	if err := os.Chmod(r.path(settingFile("fs.nr_open")), 0o444); err != nil {
		t.Fatal(err)
	}
	failed := problems(apply(t, r, twoMillion))
	if _, written := snapshot(t, r)[limitsFile]; written || !strings.Contains(failed[limitsFile], "fs.nr_open") {
		t.Errorf("written: %v, problems: %q", written, failed)
	}

	r = stock(t, map[string]string{"fs.nr_open": "3000000"}) // by hand, so only until the next boot
	apply(t, r, twoMillion)
	if files := snapshot(t, r); files[limitsFile] == "" || !strings.Contains(files[sysctlFile], "fs.nr_open = 3000000") {
		t.Errorf("files: %v", files)
	}
}
