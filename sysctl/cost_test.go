package sysctl

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestBenchmarksPageDoesTheSameSum(t *testing.T) {
	page, err := os.ReadFile("../docs/benchmarks.md")
	if err != nil {
		t.Fatal(err)
	}
	const users = 2_000_000
	kilobytes := func(n uint64) string { return fmt.Sprintf("%.1f KB", float64(n)/1000) }
	for row, figure := range map[string]func(Options) string{
		"A user, in the process":            func(o Options) string { return kilobytes(o.bytesPerUser() - socketBytes) },
		"A socket, in the kernel":           func(Options) string { return kilobytes(socketBytes) },
		"Two million of both":               func(o Options) string { return formatBytes(users * o.bytesPerUser()) },
		"and the idle process":              func(o Options) string { return formatBytes(o.buffersFor(users) + idleProcessBytes) },
		"The host, with a tenth in reserve": func(o Options) string { return formatBytes(o.memoryFor(users)) },
	} {
		want := fmt.Sprintf("%s | %s | %s |", row, figure(Options{TLS: true}), figure(Options{}))
		if !strings.Contains(strings.ReplaceAll(string(page), "**", ""), want) {
			t.Errorf("docs/benchmarks.md lacks the row %s", want)
		}
	}
}
