package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

const envPrefix = "XMPPD_"

// Sources are where settings come from. A flag beats a variable, which beats the file, which beats the default.
type Sources struct {
	File  string              // none if empty
	Env   []string            // as os.Environ gives them
	Flags map[string][]string // by key
}

// entry is one setting as a source gave it.
type entry struct {
	key    string
	items  []string
	origin string // where to look for it, to start an error with
}

// Load reads and checks the settings. It reports every fault at once, each with its place.
func (src Sources) Load() (Settings, error) {
	s := Default()
	table := map[string]Setting{}
	for _, setting := range s.Table() {
		table[setting.Key] = setting
	}

	fromFile, fileErr := readFile(src.File, table)
	fromEnv, envErr := readEnv(src.Env, table)
	errs := []error{fileErr, envErr}
	entries := append(fromFile, fromEnv...)
	for _, key := range slices.Sorted(maps.Keys(src.Flags)) {
		entries = append(entries, entry{key, src.Flags[key], "--" + key})
	}

	origins := map[string]string{}
	for _, e := range entries {
		origins[e.key] = e.origin
		if setting, ok := table[e.key]; !ok {
			errs = append(errs, fmt.Errorf("%s: no such setting", e.origin))
		} else if err := setting.value.set(e.items); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", e.origin, err))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return Settings{}, err
	}
	if origins["listen"] == "" && !slices.Equal(s.Domains, Default().Domains) {
		s.Listen = ":5222"
	}
	return s, s.check(origins)
}

func readEnv(environ []string, table map[string]Setting) ([]entry, error) {
	var entries []entry
	var errs []error
	for _, variable := range environ {
		name, text, _ := strings.Cut(variable, "=")
		key, ours := strings.CutPrefix(name, envPrefix)
		if !ours || text == "" {
			continue
		}
		key = normalKey(key)
		setting, known := table[key]
		switch {
		case known && setting.Form().List:
			entries = append(entries, entry{key, strings.Split(text, ","), name})
		case known:
			entries = append(entries, entry{key, []string{text}, name})
		default:
			// Only a slip is refused: Kubernetes sets XMPPD_PORT and the like for a service named xmppd.
			if near, edits := nearest(key, table); edits <= 2 && edits*4 < len(key) {
				errs = append(errs, fmt.Errorf("%s: no such setting; did you mean %s?", name, table[near].Env()))
			}
		}
	}
	return entries, errors.Join(errs...)
}

func normalKey(key string) string { return strings.ToLower(strings.ReplaceAll(key, "_", "-")) }

// nearest returns the key that is the fewest edits away.
func nearest(key string, table map[string]Setting) (near string, edits int) {
	for _, candidate := range slices.Sorted(maps.Keys(table)) {
		if d := levenshtein.ComputeDistance(key, candidate); near == "" || d < edits {
			near, edits = candidate, d
		}
	}
	return near, edits
}
