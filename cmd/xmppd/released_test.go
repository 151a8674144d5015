package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"xmppd/internal/config"
)

const releasedFile = "testdata/released.txt"

var release = flag.Bool("release", false, "add today's interface and storage formats to "+releasedFile)

// facts are what programs and stored data may rely on, one in a line. A promise is broken when a fact goes, or when
// something that was released comes to ask for more. The second kind of fact reads "SUBJECT needs WHAT".
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// breaches lists how now breaks the promise that f is.
func (f facts) breaches(now facts) (found []string) {
	for fact := range f {
		if !now[fact] && !strings.Contains(fact, " needs ") {
			found = append(found, "gone or changed: "+fact)
		}
	}
	for fact := range now {
		if subject, _, ok := strings.Cut(fact, " needs "); ok && f[subject] && !f[fact] {
			found = append(found, "newly required: "+fact)
		}
	}
	slices.Sort(found)
	return found
}

func TestReleasesAreKept(t *testing.T) {
	now := facts{}
	now.addCommands(kong.Must(newCommands(), kong.Name("xmppd"), kong.Vars{"version": ""}).Model.Node)
	now.addSettings()
	now.addAdminPort(t)
	now.addExports(t, "c2s", "session", "roster", "presence", "cache", "sysctl", "tsung")
	now.addFormats()

	released := facts{}
	for line := range strings.Lines(string(must(os.ReadFile(releasedFile)))) {
		released[strings.TrimSpace(line)] = true
	}
	if found := released.breaches(now); found != nil {
		t.Fatalf("this breaks what a release promised:\n%s", strings.Join(found, "\n"))
	}
	if *release {
		writeFile(t, releasedFile, strings.Join(slices.Sorted(maps.Keys(now)), "\n")+"\n")
	}
}

func TestBreachesAreFound(t *testing.T) {
	released := facts{"command a": true, "command a --x": true, "command a needs y": true}
	for want, now := range map[string]facts{
		"":                                  {"command a": true, "command a --x": true, "command b": true, "command b needs z": true},
		"gone or changed: command a --x":    {"command a": true, "command a --x=VALUE": true},
		"newly required: command a needs z": {"command a": true, "command a --x": true, "command a needs z": true},
	} {
		if got := strings.Join(released.breaches(now), "\n"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// The release's `config print` wrote the file.
func TestSettingsOfTheReleaseLoad(t *testing.T) {
	expectRun(t, "", 0, "valid", "config", "check", "testdata/released.toml")
}

func (f facts) addCommands(node *kong.Node) {
	command := "command " + node.FullPath()
	if node.Leaf() { // not one that only groups others
		f.add("%s", command)
	}
	value := func(name string, v *kong.Value) {
		f.add("%s %s", command, name)
		if v.Required {
			f.add("%s needs %s", command, name)
		}
		if v.HasDefault {
			f.add("%s %s defaults to %s", command, name, v.Default)
		}
		if v.IsSlice() {
			f.add("%s %s repeats", command, name)
		}
		for _, choice := range v.EnumSlice() {
			f.add("%s %s", command, strings.TrimSuffix(name+" may be "+choice, " may be "))
		}
	}
	for i, argument := range node.Positional {
		value(fmt.Sprint("argument ", i+1), argument)
	}
	for _, flag := range node.Flags {
		name := "--" + flag.Name
		if !flag.IsBool() {
			name += "=VALUE"
		}
		value(name, flag.Value)
		if flag.Short != 0 {
			f.add("%s %s is -%c", command, name, flag.Short)
		}
		for _, alias := range flag.Aliases {
			f.add("%s %s is also --%s", command, name, alias)
		}
		for _, variable := range flag.Envs {
			f.add("%s %s is $%s", command, name, variable)
		}
	}
	for _, child := range node.Children {
		if !child.Hidden {
			f.addCommands(child)
		}
	}
}

func (f facts) addSettings() {
	defaults := config.Default()
	for _, setting := range defaults.Table() {
		f.add("setting %s is $%s", setting.Key, setting.Env())
		if setting.Reloads {
			f.add("setting %s reloads", setting.Key)
		}
	}
}

// addFormats pins the migrations, and the fixtures that the store's tests open.
func (f facts) addFormats() {
	const store = "../../internal/store/"
	for _, name := range slices.Concat(must(filepath.Glob(store+"migrations/*/*.sql")), must(filepath.Glob(store+"testdata/format*"))) {
		f.add("storage %s has SHA-256 %x", strings.TrimPrefix(name, store), sha256.Sum256(must(os.ReadFile(name))))
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
