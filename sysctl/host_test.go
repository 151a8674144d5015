package sysctl

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// stock lays out the limits of an untuned Debian host with 64 GiB and the package installed, then the overrides.
// An empty override removes the file.
func stock(t *testing.T, overrides map[string]string) root {
	t.Helper()
	files := map[string]string{
		"fs.nr_open": "1048576", "fs.file-max": "9223372036854775807", "fs.epoll.max_user_watches": "14000000",
		"net.core.somaxconn": "4096", "net.ipv4.tcp_max_syn_backlog": "4096", "net.core.netdev_max_backlog": "1000",
		"net.ipv4.tcp_mem": "1170000\t1530000\t2290000", "net.ipv4.tcp_max_orphans": "262144",
		"net.ipv4.tcp_rmem": "4096\t131072\t6291456", "net.ipv4.tcp_wmem": "4096\t16384\t4194304",
		portRange:                           "32768\t60999",
		"/proc/meminfo":                     "MemTotal:       67108864 kB\nMemFree: 1 kB",
		"/proc/self/limits":                 "Max processes 10 10 processes\nMax open files  1024  524288  files",
		"/proc/self/cgroup":                 "0::/system.slice/xmppd.service",
		"/lib/systemd/system/xmppd.service": "[Service]\nLimitNOFILE=1048576",
		"/proc/net/fib_trie": "Main:\n |-- 127.0.0.1\n /32 host LOCAL\n |-- 192.0.2.1\n /32 host LOCAL\n |-- 192.0.2.255\n" +
			" /32 link BROADCAST\nLocal:\n |-- 192.0.2.1\n /32 host LOCAL\n |-- 192.0.2.2\n /32 host LOCAL",
	}
	for name, content := range overrides {
		files[name] = content
	}
	r := root(t.TempDir())
	for name, content := range files {
		if !strings.HasPrefix(name, "/") {
			name = settingFile(name)
		}
		if content == "" {
			continue
		}
		if err := r.replace(name, content+"\n"); err != nil {
			t.Fatal(err)
		}
	}
	return r
}

// snapshot returns each file's words, since the kernel separates numbers by tabs and takes spaces.
func snapshot(t *testing.T, r root) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(string(r), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[strings.TrimPrefix(path, string(r))] = strings.Join(strings.Fields(string(data)), " ")
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func check(t *testing.T, r root, o Options) *Report {
	t.Helper()
	o.Root = string(r)
	report, err := Check(o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func apply(t *testing.T, r root, o Options) []Change {
	t.Helper()
	o.Root = string(r)
	changes, err := Apply(o, false)
	if err != nil {
		t.Fatal(err)
	}
	return changes
}

func withStatus(report *Report, status Status) string {
	var names []string
	for _, row := range report.Rows {
		if row.Status == status {
			names = append(names, row.Setting)
		}
	}
	return strings.Join(names, ", ")
}

func problems(changes []Change) map[string]string {
	found := map[string]string{}
	for _, c := range changes {
		if c.Problem != "" {
			found[c.Setting] = c.Problem
		}
	}
	return found
}
