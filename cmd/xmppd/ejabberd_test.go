package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/config"
)

func readSource(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../..", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// TestPageForEjabberdNamesWhatExists takes all code outside the first column of a table for xmppd's.
func TestPageForEjabberdNamesWhatExists(t *testing.T) {
	page, api := readSource(t, "docs/ejabberd.md"), readSource(t, "internal/admin/openapi.yaml")
	example := regexp.MustCompile("(?s)```toml\n(.*?)```").FindStringSubmatch(page)
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	if err := os.WriteFile(file, []byte(example[1]), 0o600); err != nil {
		t.Fatal(err)
	}
	expectRun(t, "", 0, "example.com", "config", "print", "--config", file)

	page = regexp.MustCompile(`(?m)^\|[^|]*`).ReplaceAllString(strings.Replace(page, example[0], "", 1), "")
	defaults, command := config.Default(), []string(nil)
	for _, span := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(page, -1) {
		words := strings.Fields(strings.TrimPrefix(span[1], "sudo -u xmppd "))
		var exists bool
		switch first := words[0]; {
		case first == "sudo":
			exists = words[1] == "systemctl"
		case first == "xmppd":
			command = words[1:]
			exists = isCommand(t, command)
		case strings.HasPrefix(first, "--"): // of the command named last
			exists = isCommand(t, slices.Concat(command, words))
		case first == strings.ToUpper(first) && len(words) == 2:
			path := "(?m)^  /api/v1/" + regexp.QuoteMeta(words[1]) + ":\n(    .*\n|\n)*"
			exists = regexp.MustCompile(path + "    " + strings.ToLower(first) + ":").MatchString(api)
		default:
			exists = slices.ContainsFunc(defaults.Table(), func(s config.Setting) bool { return s.Key == span[1] })
		}
		if !exists {
			t.Errorf("xmppd has no %s", span[0])
		}
	}
}

// isCommand asks completion for each word but the placeholders, which are in capitals.
func isCommand(t *testing.T, words []string) bool {
	for i, word := range words {
		if word != strings.ToUpper(word) && !slices.Contains(strings.Fields(expectRun(t, "", 0, "", append([]string{completeWord}, words[:i+1]...)...)), word) {
			return false
		}
	}
	return true
}
