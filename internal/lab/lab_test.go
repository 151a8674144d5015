package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/load/bench"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

const asProgram = "LAB_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	xmpptest.Main(m)
}

// lab runs a command at a tiny size, and returns what it printed.
func lab(t *testing.T, dir string, args ...string) string {
	t.Helper()
	testenv.Need(t, "mariadbd", "mariadb-server")
	self, err := os.Executable()
	check(t, err)
	cmd := exec.CommandContext(t.Context(), self, append(args, "--dir", dir, "--users=20", "--contacts=4", "--settle=0s", "--duration=20ms")...)
	cmd.Env, cmd.Stderr = append(os.Environ(), asProgram+"=1", "GORACE=atexit_sleep_ms=0"), t.Output()
	out, err := cmd.Output()
	check(t, err)
	return string(out)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVersusAlternatesTwoBinaries(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	starts := filepath.Join(dir, "starts")
	binary := func(name string) string {
		script := fmt.Sprintf("#!/bin/sh\necho %s >>'%s'\nexec '%s' \"$@\"\n", name, starts, xmpptest.Binary(t))
		path := filepath.Join(dir, name)
		check(t, os.WriteFile(path, []byte(script), 0o700))
		return path
	}
	out := lab(t, dir, "versus", "--xmppd", binary("ours"), "--against", binary("theirs"), "--rounds=2")

	log, err := os.ReadFile(starts)
	check(t, err)
	if order := slices.Compact(strings.Fields(string(log))); !slices.Equal(order, []string{"ours", "theirs", "ours", "theirs", "ours"}) {
		t.Errorf("the binaries took turns as %v", order)
	}
	var duels map[string]duel
	data, err := os.ReadFile(filepath.Join(dir, "versus.json"))
	check(t, err)
	check(t, json.Unmarshal(data, &duels))
	for workload, phones := range map[string]bool{"plain": false, "phone": true} {
		d := duels[workload]
		if len(d.Ours) != 2 || len(d.Theirs) != 2 || !strings.Contains(out, d.table(workload)) {
			t.Fatalf("%s lacks rounds or its table:\n%s%s", workload, out, data)
		}
		for _, trial := range append(d.Ours, d.Theirs...) {
			if trial.IdleHeapBytes == 0 || trial.Memory.HeapBytes == 0 || (trial.LastItems > 0) != phones {
				t.Errorf("%s: an idle heap of %d, and\n%v", workload, trial.IdleHeapBytes, trial.Result)
			}
		}
	}
}

func TestVersusComparesMedians(t *testing.T) {
	trials := func(heaps ...int64) (all []trial) {
		for _, heap := range heaps {
			cost := &bench.Cost{CPUMicros: 1}
			result := &bench.Result{Users: 10, Memory: &bench.Memory{HeapBytes: heap}, Login: cost, Steady: cost, Storm: cost, Ping: cost}
			all = append(all, trial{result, 1000})
		}
		return all
	}
	d := duel{Ours: trials(10_000, 2000, 3000), Theirs: trials(6000, 4000)}
	const want = "| Live heap per user, B | 200 (900; 100; 200) | 400 (500; 300) | 0.500 |"
	if got := d.table("plain"); !strings.Contains(got, want) {
		t.Errorf("got\n%swant the row\n%s", got, want)
	}
}

func TestMessagesAreMeasuredAndCounted(t *testing.T) {
	t.Parallel()
	out := lab(t, t.TempDir(), "messages", "--xmppd", xmpptest.Binary(t), "--no-ejabberd", "--rounds=1", "--small=50", "--large=200")
	if !regexp.MustCompile(`(?ms)archive off.*^\| CPU per message.* \| [1-9].*× \|$.*Of 200.*^\| p99`).MatchString(out) {
		t.Errorf("got\n%s", out)
	}
}

func TestClusterMeasuresEachSize(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "nats-server", "nats-server")
	out := lab(t, t.TempDir(), "cluster", "--xmppd", xmpptest.Binary(t))
	if !regexp.MustCompile(`(?ms)^1 +20 .*^2 +20 .*^4 +20 .*^3 +60 .*^Within a node`).MatchString(out) {
		t.Errorf("got\n%s", out)
	}
}

func TestProductLinksNoLaboratoryOrTestCode(t *testing.T) {
	out, err := exec.Command("go", "list", "-buildvcs=false", "-deps", "xmppd/cmd/xmppd").Output()
	check(t, err)
	if found := regexp.MustCompile(`(?m)^(testing|xmppd/internal/(lab|testenv|xmpptest))(/.*)?$`).FindAll(out, -1); found != nil {
		t.Errorf("xmppd imports %s", found)
	}
}
