package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

const manual = "usr/share/doc/xmppd/docs"

var (
	fenced   = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	headings = regexp.MustCompile(`(?m)^#+ (.*)$`)
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T, dirs ...string) (names []string) {
	t.Helper()
	for _, dir := range dirs {
		found, _ := filepath.Glob(filepath.Join(dir, "*.md"))
		if found == nil {
			t.Fatalf("no pages in %s", dir)
		}
		names = append(names, found...)
	}
	return names
}

func anchor(heading string) string {
	return strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}

// blocks returns a page's code in one language, by the anchor of its section.
func blocks(page, language string) map[string]string {
	code, section, from := map[string]string{}, "", 0
	for _, at := range fenced.FindAllStringSubmatchIndex(page, -1) {
		for _, heading := range headings.FindAllStringSubmatch(page[from:at[0]], -1) {
			section = anchor(heading[1])
		}
		if from = at[1]; page[at[2]:at[3]] == language {
			code[section] += page[at[4]:at[5]]
		}
	}
	return code
}

func checkLinks(t *testing.T, dir string) {
	prose := func(name string) string { return fenced.ReplaceAllString(read(t, name), "") }
	for _, page := range pages(t, dir, filepath.Join(dir, "docs")) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`).FindAllStringSubmatch(prose(page), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			_, err := os.Stat(target)
			if err != nil || link[2] != "" && !slices.ContainsFunc(headings.FindAllStringSubmatch(prose(target), -1), func(heading []string) bool {
				return anchor(heading[1]) == link[2]
			}) {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), link[0][1:])
			}
		}
	}
}

// checkCommands has the program parse each of its command lines in the manual. With --help it runs none.
func checkCommands(t *testing.T, root string) {
	command := regexp.MustCompile(`(?m)(?:^|sudo |sudo -u xmppd |\| )xmppd ([a-z](?:"[^"]*"|[^#|&>\n])*)`)
	word := regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
	checked := 0
	for _, page := range pages(t, filepath.Join(root, manual)) {
		for _, code := range blocks(read(t, page), "sh") {
			if name := filepath.Base(page); name != "benchmarks.md" && regexp.MustCompile(`\bgo (run|test) `).MatchString(code) {
				t.Errorf("%s needs a checkout for:\n%s", name, code)
			}
			code = strings.NewReplacer("\\\n", "", "$$", "1", "sudo -u xmppd xmppd", "xmppd").Replace(code)
			for _, line := range command.FindAllStringSubmatch(regexp.MustCompile(`"\$\(.*\)"`).ReplaceAllString(code, "1"), -1) {
				run(t, root, "usr/bin/xmppd", append(word.FindAllString(line[1], -1), "--help")...)
				checked++
			}
		}
	}
	if checked < 20 {
		t.Errorf("only %d commands were found", checked)
	}
}

// followManual installs the package for real, on a copy of this system that has no network and ends with the test.
func followManual(t *testing.T, deb, root string) {
	for program, debian := range map[string]string{
		"sudo": "sudo", "curl": "curl", "sqlite3": "sqlite3", "ip": "iproute2", "script": "bsdutils", "fail2ban-client": "fail2ban",
	} {
		testenv.Need(t, program, debian)
	}
	if os.Geteuid() != 0 {
		testenv.Missing(t, "root, to install the package in a namespace,", "sudo, and run the test with it")
	}
	section := func(link string) string {
		page, name, _ := strings.Cut(link, "#")
		code := blocks(read(t, filepath.Join(root, manual, page)), "sh")[name]
		if code == "" {
			t.Fatalf("%s has no commands", link)
		}
		return code
	}
	steps := []string{
		// script gives the prompt a terminal.
		"typed 'correct horse' 'correct horse' <<'TYPED'\n" + section("install.md#add-an-account") + "TYPED",
		"online ana@localhost/phone 'correct horse'",
		section("operations.md#operations"),
		section("operations.md#sessions"),
		"demo",
		"(mkdir /run/trial && cd /run/trial && mkdir -m 0700 xmppd-data && sudo -u xmppd xmppd status)", // beside someone else's data
		strings.Replace(section("authentication.md#fail2ban"), "sudo apt install", ": there is no network for", 1),
		section("operations.md#reload"),
		"sudo -u xmppd xmppd user delete ana@localhost",
		section("api.md#the-api-for-back-ends"),
		section("settings.md#settings"),
		section("migrating.md#exporting"),
		section("storage.md#any-database"),
		"certificate example.com",
		"printf '%s' '" + blocks(read(t, filepath.Join(root, manual, "install.md")), "toml")["serve-your-own-domain"] + "' >>/etc/xmppd/xmppd.toml",
		section("install.md#serve-your-own-domain"),
		section("install.md#renew-the-certificate"),
		"renew example.com",
		"sudo -u xmppd xmppd status",
	}
	script := filepath.Join(t.TempDir(), "steps")
	if err := os.WriteFile(script, []byte(strings.Join(steps, "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	out := run(t, "testdata", "unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "sandbox", t.TempDir(), deb, script)
	for _, want := range []string{
		"Created ana@localhost.", "is serving localhost", "ana@localhost/phone  online", "on its way to 1 session.", "Ended 1 session of ana@localhost.",
		"Reloaded", `"ben@localhost":{"online":false}`, "they serve example.com on :5222", "is serving example.com",
	} {
		contains(t, out, want)
	}
}

// findSettings gives a copy of the program a root of its own.
func findSettings(t *testing.T, binary string) {
	root, dir := t.TempDir(), t.TempDir()
	run(t, root, "install", "-D", binary, "usr/bin/xmppd")
	run(t, root, "install", "-D", "/dev/null", "etc/xmppd/xmppd.toml")
	installed := filepath.Join(root, "data")
	if err := os.WriteFile(filepath.Join(root, "etc/xmppd/xmppd.toml"), []byte("data-dir = '"+installed+"'\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	xmppd := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), filepath.Join(root, "usr/bin/xmppd"), args...)
		cmd.Dir, cmd.Stdin = dir, strings.NewReader("secret\n")
		out, _ := cmd.CombinedOutput() // what it says is checked
		return string(out)
	}
	add := []string{"user", "add", "ana@localhost", "--password-stdin"}
	contains(t, xmppd(add...), "Made a new database in "+installed)
	contains(t, xmppd("config", "check"), "SQLite in "+installed)
	contains(t, xmppd("config", "check", "--loops", "1"), "SQLite in xmppd-data")
	contains(t, xmppd("status"), filepath.Join(installed, "admin.token"))
	contains(t, xmppd(append(add, "--data-dir", "scratch")...), "Made a new database in "+filepath.Join(dir, "scratch"))
	contains(t, xmppd("tsung", "seed", "--users", "1"), "Seeded 1")
	contains(t, xmppd("user", "list"), "For the installed server, give --config "+root+"/etc/xmppd/xmppd.toml.\nuser1@localhost\n")

	if os.Geteuid() == 0 {
		run(t, root, "sh", "-c", `rm -r "$0"/xmppd-data data/* && chown nobody data`, dir)
		contains(t, xmppd(add...), "sudo -u xmppd")
	}
}

func TestAlertsFireAtPrometheusDefaultInterval(t *testing.T) {
	promtool, dir := testenv.Need(t, "promtool", "prometheus"), t.TempDir()
	for section, rules := range blocks(read(t, "../docs/operations.md"), "yaml") {
		if err := os.WriteFile(filepath.Join(dir, section+".yml"), []byte(rules), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run(t, "testdata", "cp", "alerts_test.yml", dir)
	run(t, dir, promtool, "test", "rules", "alerts_test.yml")
}
