package form

import (
	"encoding/xml"
	"flag"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	melliumxml "mellium.im/xmlstream"
	mellium "mellium.im/xmpp/form"
	"pgregory.net/rapid"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// Property tests are repeatable, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

func parse(t rapid.TB, doc string) xmlstream.Element {
	t.Helper()
	el, err := new(xmlstream.Tree).Parse([]byte(doc), stanza.NSClient, xmlstream.Limits{})
	if err != nil {
		t.Fatalf("%s: %v", doc, err)
	}
	return el
}

// text is made of what XML must escape or would normalise.
var text = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{
	"a", "é", "😀", " ", "\t", "\n", "\r", "'", `"`, "<", "&", "]]>", "&amp;", "</value>", "<<<<<<<<",
}), 0, 5), func(pieces []string) string { return strings.Join(pieces, "") })

func TestAppend(t *testing.T) {
	const open = "<x xmlns='jabber:x:data'"
	for want, f := range map[string]Form{
		open + " type='cancel'/>": {Type: Cancel},
		open + " type='submit'><field var='FORM_TYPE' type='hidden'><value>urn:a</value></field><field var='b'><value>1</value><value>&lt;</value></field></x>": {
			Type: Submit, Name: "urn:a", Fields: []Field{{Var: "b", Values: []string{"1", "<"}}}},
		open + " type='form'><field var='a' type='list-single' label='A'><option><value>x</value></option><option label='Y'><value>y</value></option></field></x>": {
			Type: Blank, Fields: []Field{{Var: "a", Type: List, Label: "A", Options: append(Options("x"), Option{Label: "Y", Value: "y"})}}},
		open + " type='form'><field var='ids' type='list-multi'><validate xmlns='http://jabber.org/protocol/xdata-validate' datatype='xs:string'><open/></validate></field></x>": Schema{
			Rules: []Rule{{Var: "ids", Type: ListMulti, Open: true}}}.Blank(nil), // as XEP-0313 demands
	} {
		if got := string(f.Append([]byte("before"))); got != "before"+want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestEntriesAreOnlyTheFormsOwn(t *testing.T) {
	parent := parse(t, `<q xmlns:d='jabber:x:data'><x xmlns='urn:other'/><d:x><d:title>t</d:title><field var='foreign'/>
		<d:field var='a'><d:desc>d</d:desc><d:value>1</d:value><value>foreign</value><d:option><d:value>option</d:value></d:option><d:value/></d:field>
		<d:item><d:field var='cell'/></d:item></d:x></q>`)
	fields := slices.Collect(Entries(In(parent)))
	if len(fields) != 1 || fields[0].Var() != "a" || !slices.Equal(fields[0].Values(), []string{"1", ""}) {
		t.Errorf("got %d fields: %v", len(fields), fields)
	}
}

func TestWhatIsWrittenIsReadBackByUsAndByMellium(t *testing.T) {
	option := rapid.Custom(func(t *rapid.T) Option { return Option{Label: text.Draw(t, "label"), Value: text.Draw(t, "value")} })
	rapid.Check(t, func(t *rapid.T) {
		f := Form{Type: rapid.SampledFrom([]mellium.Type{Blank, Submit, Result}).Draw(t, "type"), Name: text.Draw(t, "name")}
		for i := range rapid.IntRange(0, 4).Draw(t, "fields") {
			f.Fields = append(f.Fields, Field{
				Var: text.Draw(t, "var") + strconv.Itoa(i), Label: text.Draw(t, "label"), Open: rapid.Bool().Draw(t, "open"),
				Type:   rapid.SampledFrom([]mellium.FieldType{Boolean, Hidden, JID, JIDMulti, List, ListMulti, Text, TextPrivate}).Draw(t, "type"),
				Values: rapid.SliceOfN(text, 0, 3).Draw(t, "values"), Options: rapid.SliceOfN(option, 0, 3).Draw(t, "options"),
			})
		}
		want, written := f.Fields, f.Append(nil)
		if f.Name != "" {
			want = slices.Insert(want, 0, Field{Var: "FORM_TYPE", Type: Hidden, Values: []string{f.Name}})
		}

		x := parse(t, string(written))
		if x.AttrString("type") != string(f.Type) || !slices.EqualFunc(slices.Collect(Entries(x)), want, func(got Entry, want Field) bool {
			return got.Var() == want.Var && got.Hidden() == (want.Type == Hidden) && slices.Equal(got.Values(), want.Values)
		}) {
			t.Fatalf("we misread %q", written)
		}

		var data mellium.Data
		var theirs []mellium.FieldData
		err := xml.Unmarshal(written, &data)
		data.ForFields(func(field mellium.FieldData) { theirs = append(theirs, field) })
		if err != nil || !slices.EqualFunc(theirs, want, func(got mellium.FieldData, want Field) bool {
			options, _ := data.GetOptions(want.Var)
			return got.Var == want.Var && got.Type == want.Type && got.Label == want.Label && slices.Equal(got.Raw, want.Values) && slices.Equal(options, want.Options)
		}) {
			t.Fatalf("mellium reads %q as %+v, %v", written, theirs, err)
		}
	})
}

func TestMelliumFillsInABlankForm(t *testing.T) {
	var data mellium.Data
	if err := xml.Unmarshal(room.Blank(Values{"name": {"Hall"}, "owners": {"ana@example.org"}}).Append(nil), &data); err != nil {
		t.Fatal(err)
	}
	if _, err := data.Set("public", false); err != nil {
		t.Fatal(err)
	}
	tokens, _ := data.Submit()
	var submitted strings.Builder
	encoder := xml.NewEncoder(&submitted)
	if _, err := melliumxml.Copy(encoder, tokens); err != nil || encoder.Flush() != nil {
		t.Fatal(err)
	}
	got := room.Read(parse(t, submitted.String()))
	want := Values{"name": {"Hall"}, "owners": {"ana@example.org"}, "public": {"0"}, "whois": {"moderators"}, "shown": {"moderator", "visitor"}}
	if got.Type != Submit || got.Err != nil || got.Unknown != "" || !reflect.DeepEqual(got.Values, want) {
		t.Errorf("%s is read as %+v", &submitted, got)
	}
}
