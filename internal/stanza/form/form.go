// Package form reads, checks and writes data forms (XEP-0004), named by their FORM_TYPE (XEP-0068). Nothing here blocks.
//
// The vocabulary is mellium's, but not its Data, which needs an xml.Decoder, writes tokens, and checks no submission.
package form

import (
	"slices"

	mellium "mellium.im/xmpp/form"

	"xmppd/internal/stanza"
)

const (
	// NS is the namespace of a form.
	NS = mellium.NS
	// NameField is the field that holds a form's name (XEP-0068 §3.1).
	NameField = "FORM_TYPE"

	nsValidate = "http://jabber.org/protocol/xdata-validate"
)

// The types of form (§3.1).
const (
	Blank  = mellium.TypeForm
	Submit = mellium.TypeSubmit
	Cancel = mellium.TypeCancel
	Result = mellium.TypeResult
)

// The types of field (§3.3).
const (
	Boolean     = mellium.TypeBoolean
	Hidden      = mellium.TypeHidden
	JID         = mellium.TypeJID
	JIDMulti    = mellium.TypeJIDMulti
	List        = mellium.TypeList
	ListMulti   = mellium.TypeListMulti
	Text        = mellium.TypeText
	TextPrivate = mellium.TypeTextPrivate
)

// Form is a form to write. All its text must be stanza.ValidText.
type Form struct {
	Type   mellium.Type
	Name   string // its FORM_TYPE
	Fields []Field
}

// Field is one field of a form (§3.2). Only a blank form need give more than Var and Values.
type Field struct {
	Var     string
	Type    mellium.FieldType
	Label   string
	Values  []string
	Options []Option
	Open    bool // a list that takes values beyond its options (XEP-0122)
}

// Option is one choice in a list.
type Option = mellium.FieldOpt

// Options makes choices that need no label.
func Options(values ...string) (options []Option) {
	for _, value := range values {
		options = append(options, Option{Value: value})
	}
	return options
}

// Add appends a field with only a name and values.
func (f *Form) Add(name string, values ...string) {
	f.Fields = append(f.Fields, Field{Var: name, Values: values})
}

// Field returns the field with that name, or nil.
func (f Form) Field(name string) *Field {
	if i := slices.IndexFunc(f.Fields, func(field Field) bool { return field.Var == name }); i >= 0 {
		return &f.Fields[i]
	}
	return nil
}

// Append appends the <x/> element. PEP stores these bytes.
func (f Form) Append(dst []byte) []byte {
	var fields []byte
	if f.Name != "" {
		fields = Field{Var: NameField, Type: Hidden, Values: []string{f.Name}}.append(fields)
	}
	for _, field := range f.Fields {
		fields = field.append(fields)
	}
	dst = stanza.AppendAttr(append(dst, "<x xmlns='"+NS+"'"...), "type", string(f.Type))
	return stanza.AppendRest(dst, "x", fields)
}

func (f Field) append(dst []byte) []byte {
	var children []byte
	if f.Open {
		children = append(children, "<validate xmlns='"+nsValidate+"' datatype='xs:string'><open/></validate>"...)
	}
	for _, value := range f.Values {
		children = stanza.AppendText(children, "value", value)
	}
	for _, option := range f.Options {
		children = stanza.AppendAttr(append(children, "<option"...), "label", option.Label)
		children = stanza.AppendRest(children, "option", stanza.AppendText(nil, "value", option.Value))
	}
	dst = stanza.AppendAttr(append(dst, "<field"...), "var", f.Var)
	dst = stanza.AppendAttr(stanza.AppendAttr(dst, "type", string(f.Type)), "label", f.Label)
	return stanza.AppendRest(dst, "field", children)
}
