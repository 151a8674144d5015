package form

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	mellium "mellium.im/xmpp/form"

	"xmppd/internal/stanza"
)

const defaultMaxBytes = 1023

// Rule describes a field of a Schema, and says what it takes.
type Rule struct {
	Var      string
	Type     mellium.FieldType
	Label    string
	Default  []string
	Options  []Option // a list without any takes every value
	Open     bool     // as in Field
	MaxBytes int      // of all its values, with a space between them; 1,023 unless set

	// Parse, if set, checks a value in place of Type and Options, and returns its one spelling. The text of its error
	// goes to the sender after the field's name, as in "must be a number".
	Parse func(value string) (string, error)
}

func (r *Rule) multi() bool { return r.Type == ListMulti || r.Type == JIDMulti }

// mayBeEmpty reports whether a field without values is unset (§3.6). Otherwise it is taken as left out (§3.5).
func (r *Rule) mayBeEmpty() bool { return r.multi() || len(r.Default) == 0 }

// normalise reuses values. Several are a set, so they are sorted.
func (r *Rule) normalise(values []string) (_ []string, err error) {
	values = slices.DeleteFunc(values, func(value string) bool { return value == "" })
	if len(values) > 1 && !r.multi() { // §3.2
		return nil, errors.New("takes only one value")
	}
	for i := range values {
		if values[i], err = r.parse(values[i]); err != nil {
			return nil, err
		}
	}
	slices.Sort(values)
	if values = slices.Compact(values); len(strings.Join(values, " ")) > r.maxBytes() {
		return nil, fmt.Errorf("is longer than %d bytes", r.maxBytes())
	}
	return values, nil
}

func (r *Rule) maxBytes() int { return cmp.Or(r.MaxBytes, defaultMaxBytes) }

// parse ignores the space around a value, except where it may be part of a name or a password.
func (r *Rule) parse(value string) (string, error) {
	trimmed := strings.TrimSpace(value)
	switch {
	case r.Parse != nil:
		return r.Parse(trimmed)
	case r.Type == Boolean:
		return parseBoolean(trimmed)
	case r.Type == JID || r.Type == JIDMulti:
		jid, err := stanza.ParseJID(trimmed)
		if err != nil {
			return "", fmt.Errorf("has %.100q, which is not an address", trimmed)
		}
		return jid.String(), nil
	case len(r.Options) > 0 && !r.Open:
		return r.choose(trimmed)
	case r.Type == Text && len(value) > r.maxBytes(): // it may fit without that space
		return trimmed, nil
	}
	return value, nil
}

func parseBoolean(text string) (string, error) {
	switch on, ok := Bool(text); {
	case !ok:
		return "", errors.New("must be true or false")
	case on:
		return "1", nil
	}
	return "0", nil
}

func (r *Rule) choose(value string) (string, error) {
	if slices.ContainsFunc(r.Options, func(o Option) bool { return o.Value == value }) {
		return value, nil
	}
	var choices []string
	for _, option := range r.Options {
		choices = append(choices, option.Value)
	}
	return "", errors.New("must be one of " + strings.Join(choices, ", "))
}
