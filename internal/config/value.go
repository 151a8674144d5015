package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Form says what a setting takes.
type Form struct {
	Placeholder string // such as FILE; empty for a switch
	List        bool
	Path        bool
	Secrets     bool // the items of its list hold secrets, in which a comma is no separator
}

// value is one field of Settings, whatever its type.
type value interface {
	form() Form
	set(items []string) error
	copyFrom(other value)
	toml() string
	shown() string // like toml, with secrets hidden
}

// kind reads and writes one type of value.
type kind[T comparable] struct {
	placeholder string
	path        bool
	parse       func(string) (T, error)
	toml        func(T) string
	hide        func(T) T // nil if it holds no secret
}

type single[T comparable] struct {
	field *T
	kind  kind[T]
}

func one[T comparable](field *T, k kind[T]) value { return single[T]{field, k} }

func (v single[T]) form() Form           { return Form{Placeholder: v.kind.placeholder, Path: v.kind.path} }
func (v single[T]) copyFrom(other value) { *v.field = *other.(single[T]).field }
func (v single[T]) toml() string         { return v.kind.toml(*v.field) }

func (v single[T]) shown() string {
	if v.kind.hide == nil {
		return v.toml()
	}
	return v.kind.toml(v.kind.hide(*v.field))
}

func (v single[T]) set(items []string) (err error) {
	if len(items) != 1 {
		return errors.New("takes one value, not a list")
	}
	*v.field, err = v.kind.parse(items[0])
	return err
}

type several[T comparable] struct {
	field *[]T
	kind  kind[T]
}

func list[T comparable](field *[]T, k kind[T]) value { return several[T]{field, k} }

func (v several[T]) form() Form {
	return Form{Placeholder: v.kind.placeholder, List: true, Path: v.kind.path, Secrets: v.kind.hide != nil}
}
func (v several[T]) copyFrom(other value) { *v.field = slices.Clone(*other.(several[T]).field) }

func (v several[T]) shown() string {
	if v.kind.hide == nil {
		return v.toml()
	}
	hidden := make([]T, len(*v.field))
	for i, item := range *v.field {
		hidden[i] = v.kind.hide(item)
	}
	return several[T]{&hidden, v.kind}.toml()
}

func (v several[T]) toml() string {
	items := make([]string, len(*v.field))
	for i, item := range *v.field {
		items[i] = v.kind.toml(item)
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (v several[T]) set(items []string) error {
	var parsed []T
	for _, item := range items {
		x, err := v.kind.parse(item)
		if err != nil {
			return err
		}
		if v.kind.path || !slices.Contains(parsed, x) { // two certificates may share a key
			parsed = append(parsed, x)
		}
	}
	*v.field = parsed
	return nil
}

// quote writes a TOML basic string, whose escapes are not quite Go's.
func quote(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case r < ' ' || r == 0x7f:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return b.String() + `"`
}
