package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"xmppd/internal/textfile"
)

const maxFileBytes = 1 << 20

func readFile(name string, table map[string]Setting) ([]entry, error) {
	if name == "" {
		return nil, nil
	}
	document, err := readText(name)
	if err != nil {
		return nil, err
	}
	var values map[string]any
	if err := toml.Unmarshal([]byte(document), &values); err != nil {
		return nil, syntaxError(name, document, err)
	}

	// The decoder gives values but no positions, so the parser goes over the keys again.
	var parser unstable.Parser
	parser.Reset([]byte(document))
	var entries []entry
	var errs []error
	for parser.NextExpression() {
		keys := parser.Expression().Key()
		keys.Next()
		written := string(keys.Node().Data)
		e := entry{key: normalKey(written)}
		e.origin = fmt.Sprintf("%s:%d: %s", name, parser.Shape(keys.Node().Raw).Start.Line, written)
		if parser.Expression().Kind != unstable.KeyValue || keys.Next() {
			errs = append(errs, fmt.Errorf("%s: the file has no sections or dotted keys; name each setting like its flag", e.origin))
			break
		}
		setting, known := table[e.key]
		switch {
		case !known:
			err = unknownKey(e.key, table)
		case slices.ContainsFunc(entries, func(earlier entry) bool { return earlier.key == e.key }):
			err = errors.New("is set twice")
		default:
			e.items, err = items(values[written])
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", e.origin, err))
			continue
		}
		if setting.Form().Path {
			anchor(e.items, filepath.Dir(name))
		}
		entries = append(entries, e)
	}
	return entries, errors.Join(errs...)
}

func readText(name string) (string, error) {
	f, err := os.Open(name)
	if err != nil {
		return "", fmt.Errorf("settings file: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return "", fmt.Errorf("settings file: %w", err)
	}
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("%s: too large for a settings file", name)
	}
	document, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	return document, nil
}

var keyPattern = regexp.MustCompile(`^\s*([\w-]+)\s*[=:]`)

// syntaxError names the line and its key, but never shows the line: it may hold a password.
func syntaxError(name, document string, err error) error {
	decode, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", name, err)
	}
	row, _ := decode.Position()
	place := fmt.Sprintf("%s:%d", name, row)
	lines := strings.Split(document, "\n")
	line := lines[min(max(row, 1), len(lines))-1]
	if m := keyPattern.FindStringSubmatch(line); m != nil {
		place += ": " + m[1]
	}
	cause, hint := strings.TrimPrefix(err.Error(), "toml: "), ""
	switch { // the decoder names only the first byte of a character, which misleads
	case strings.ContainsAny(line, "“”‘’"):
		cause, hint = "the line has curly quotes", "; use straight quotes"
	case strings.Contains(line, "\u00a0"):
		cause, hint = "the line has a no-break space", "; use a plain one"
	case strings.HasPrefix(line, "```"):
		cause, hint = "the line is a Markdown fence", "; remove it"
	case strings.Contains(line, `\`):
		hint = "; text with backslashes goes in 'single quotes'"
	case !strings.ContainsAny(line, `"'`):
		hint = `; write key = "value"`
	}
	return fmt.Errorf("%s: %s%s", place, cause, hint)
}

func unknownKey(key string, table map[string]Setting) error {
	near, edits := nearest(key, table)
	if edits > max(2, len(key)/3) {
		keys := slices.Sorted(maps.Keys(table))
		i := slices.IndexFunc(keys, func(k string) bool { return len(key) > 3 && strings.Contains(k, key) })
		if i < 0 {
			return errors.New("unknown key; `xmppd config print` lists them all")
		}
		near = keys[i]
	}
	return fmt.Errorf("unknown key; did you mean %s?", near)
}

// items turns a TOML value into the text that its flag would be given.
func items(value any) ([]string, error) {
	values, isList := value.([]any)
	if !isList {
		values = []any{value}
	}
	texts := make([]string, len(values))
	for i, v := range values {
		switch v.(type) {
		case string, int64, bool:
			texts[i] = fmt.Sprint(v)
		default:
			return nil, errors.New("must be text in quotes, a whole number, true or false")
		}
	}
	return texts, nil
}

// anchor makes paths start at the file's directory, so that commands agree wherever they are run from.
func anchor(paths []string, dir string) {
	for i, p := range paths {
		if p = strings.TrimSpace(p); p != "" && !filepath.IsAbs(p) {
			paths[i] = filepath.Join(dir, p)
		}
	}
}
