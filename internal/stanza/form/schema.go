package form

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	mellium "mellium.im/xmpp/form"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// Schema is a form that the server offers and takes back.
type Schema struct {
	Name  string // its FORM_TYPE
	Rules []Rule
}

// Values holds the fields that were set, each in one spelling, so that equal settings compare equal.
type Values = map[string][]string

// Submission is a form that was read against a Schema. What an unknown field means is for each protocol to say.
type Submission struct {
	Type    mellium.Type
	Values  Values // the fields that are known and valid
	Unknown string // the first field that has no rule
	Err     error  // not-acceptable (§4), naming the first field that is invalid

	refused []string
}

// Refused reports whether that field was invalid.
func (s Submission) Refused(name string) bool { return slices.Contains(s.refused, name) }

// Read checks the form x, which need not exist or name itself. Of a field that comes twice, the later counts.
func (s Schema) Read(x xmlstream.Element) Submission {
	sub := Submission{Type: mellium.Type(x.Attr("type")), Values: Values{}}
	for field := range Entries(x) {
		var err error
		name := field.Var()
		switch rule := s.rule(name); {
		case name == NameField: // it need not say that it is hidden (XEP-0068 §5)
			if !slices.Equal(field.Values(), []string{s.Name}) {
				err = errors.New("must be " + s.Name)
			}
		case rule == nil:
			sub.Unknown = cmp.Or(sub.Unknown, name)
		default:
			var values []string
			if values, err = rule.normalise(field.Values()); err == nil && (len(values) > 0 || rule.mayBeEmpty()) {
				sub.Values[rule.Var] = values
			}
		}
		if err != nil && !sub.Refused(name) {
			if sub.refused = append(sub.refused, name); sub.Err == nil {
				sub.Err = stanza.ErrNotAcceptable.Because(fmt.Sprintf("The field %s %v", name, err))
			}
		}
	}
	return sub
}

func (s Schema) rule(name string) *Rule {
	for i := range s.Rules {
		if s.Rules[i].Var == name {
			return &s.Rules[i]
		}
	}
	return nil
}

// Get returns the values of one of the schema's fields, or its default if it is not set. They must not be changed.
func (s Schema) Get(v Values, name string) []string {
	if values, set := v[name]; set {
		return values
	}
	return s.rule(name).Default
}

// Blank is the form to fill in, showing v and the defaults.
func (s Schema) Blank(v Values) Form {
	f := Form{Type: Blank, Name: s.Name}
	for _, r := range s.Rules {
		f.Fields = append(f.Fields, Field{Var: r.Var, Type: r.Type, Label: r.Label, Values: s.Get(v, r.Var), Options: r.Options, Open: r.Open})
	}
	return f
}

// Submit is the form to store v in. It leaves out what is not set, which so keeps following the default.
func (s Schema) Submit(v Values) Form {
	f := Form{Type: Submit, Name: s.Name}
	for _, r := range s.Rules {
		if values, set := v[r.Var]; len(values) > 0 || set && len(r.Default) > 0 {
			f.Add(r.Var, values...)
		}
	}
	return f
}
