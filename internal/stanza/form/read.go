package form

import (
	"iter"

	"xmppd/internal/xmlstream"
)

// In returns the form that parent holds, if any.
func In(parent xmlstream.Element) xmlstream.Element { return parent.Child(NS, "x") }

// Entry is a field as it came, unchecked. It borrows its element and decodes only what is asked for, since a cold
// login reads the form of each PEP node.
type Entry struct{ el xmlstream.Element }

// Entries yields the fields of the form x in order, with FORM_TYPE among them.
func Entries(x xmlstream.Element) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for el := x.First(); el.Exists(); el = el.Next() {
			if el.Is(NS, "field") && !yield(Entry{el}) {
				return
			}
		}
	}
}

// Var is the field's name.
func (e Entry) Var() string { return string(e.el.Attr("var")) }

// Hidden reports whether the field says that it is of that type.
func (e Entry) Hidden() bool { return string(e.el.Attr("type")) == string(Hidden) }

// Values returns the field's values in a new slice.
func (e Entry) Values() (values []string) {
	for child := range e.el.Children() {
		if child.Is(NS, "value") {
			values = append(values, child.Text())
		}
	}
	return values
}

// Bool reads either spelling of a boolean (§3.3).
func Bool(text string) (value, ok bool) {
	value = text == "1" || text == "true"
	return value, value || text == "0" || text == "false"
}
