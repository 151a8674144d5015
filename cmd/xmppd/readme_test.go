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
	"testing/fstest"

	"xmppd/internal/testenv"
	"xmppd/sysctl"
	"xmppd/tsung"
)

// quoted returns the first group of pattern in one of the repository's pages.
func quoted(t *testing.T, page, pattern string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../..", page))
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	if match == nil {
		t.Fatalf("%s does not match %s: %v", page, pattern, err)
	}
	return string(match[1])
}

func TestREADMEAsksForTheMemoryThatSysctlCheckDoes(t *testing.T) {
	root := t.TempDir()
	if err := os.CopyFS(root, fstest.MapFS{"proc/meminfo": {Data: []byte("MemTotal: 999999999 kB\n")}}); err != nil {
		t.Fatal(err)
	}
	command := quoted(t, "README.md", `(?m)^xmppd (sysctl check [^#\n]*)`)
	for sentence, command := range map[string]string{
		`two million phones[^.]* needs\s\*\*([^*]+)\*\*`: command,
		`As many plain users[^.]* need\s(\S+ \S+)`:       strings.Replace(command, "--tls", "", 1),
	} {
		var report sysctl.Report
		if err := json.Unmarshal([]byte(expectRun(t, "", 0, "", append(strings.Fields(command), "--json", "--root", root)...)), &report); err != nil {
			t.Fatal(err)
		}
		memory := report.Rows[slices.IndexFunc(report.Rows, func(row sysctl.Row) bool { return row.Setting == "memory" })]
		if said := quoted(t, "README.md", sentence); said != memory.Needed {
			t.Errorf("the README says %s, but %s asks for %s", said, command, memory.Needed)
		}
	}
}

func TestREADMEsLoadTestRunsBackToBack(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "tsung", "tsung")
	lines := strings.NewReplacer("--users 16500", "--users 30", "--users 15000", "--users 20 --duration 3s", "15222", fmt.Sprint(testenv.FreePort(t))).
		Replace(quoted(t, "README.md", "(?ms)^(xmppd tsung seed .*?)```"))
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.Symlink(program, filepath.Join(dir, "xmppd")); err != nil {
		t.Fatal(err)
	}
	shell := exec.CommandContext(t.Context(), testenv.Need(t, "bash", "bash"), "-ec", "trap 'kill $(jobs -p) 2>&- || true; wait' EXIT\n"+lines+"wait")
	shell.Dir, shell.Env = dir, append(os.Environ(), asProgram+"=1", "PATH="+dir+":"+os.Getenv("PATH"))
	out, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", lines, err, out)
	}

	var report tsung.Report
	data, _ := os.ReadFile(filepath.Join(dir, "tsung-report/report.json"))
	if err := json.Unmarshal(data, &report); err != nil || report.Logins != 20 || report.IdleRSSBytes == 0 || report.RSSBytesPerUser == 0 ||
		!slices.ContainsFunc(report.Samples, func(s tsung.Sample) bool { return s.CPUPercent > 0 }) {
		t.Errorf("the server was not measured: %v\n%s", err, out)
	}
	if _, err := os.Stat(filepath.Join(dir, "xmppd-data")); err == nil {
		t.Error("the lines use the data directory of the README's real accounts")
	}
}
