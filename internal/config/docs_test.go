package config

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the tables of docs/settings.md")

func TestManualListsEverySetting(t *testing.T) {
	const name, marker = "../../docs/settings.md", "<!-- The rest is written by: go test ./internal/config -update -->\n"
	manual, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	introduction, _, _ := strings.Cut(string(manual), marker)
	want, group, defaults := introduction+marker, "", Default()
	for _, s := range defaults.Table() {
		if s.Group != group {
			group = s.Group
			want += "\n## " + group + "\n\n| Setting | Default | Reloads | Meaning |\n|---|---|---|---|\n"
		}
		want += fmt.Sprintf("| `%s` | `%s` | %s | %s |\n", s.Key, s.Value(), map[bool]string{true: "yes"}[s.Reloads], s.Help)
	}
	if *update {
		if err := os.WriteFile(name, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if string(manual) != want {
		t.Error("docs/settings.md is out of date; run go test ./internal/config -update")
	}
}

func TestPackagedFileIsValid(t *testing.T) {
	const name = "../../packaging/xmppd.toml"
	want := Default()
	want.DataDir = "/var/lib/xmppd"
	if got := load(t, Sources{File: name}); !reflect.DeepEqual(got, want) {
		t.Errorf("it changes more than the data directory: %+v", got)
	}

	packaged, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	uncommented := regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAllString(string(packaged), "$1")
	if s := load(t, Sources{File: write(t, uncommented)}); s.DB == "" || s.Limit != want.Limit {
		t.Errorf("with its examples turned on: %+v", s)
	}
}
