package xmlstream

import (
	"slices"
	"testing"
)

func TestNavigation(t *testing.T) {
	iq := stanza(t, gaming, `<iq id=''><query xmlns='r'><item><group/></item><g:item/><item n='2'/></query><error/></iq>`)
	query := iq.Child("r", "query")
	var got []string
	for child := range query.Children() {
		got = append(got, string(child.NS())+" "+string(child.Name())+" "+string(child.DefaultNS()))
	}
	if want := []string{"r item r", "urn:example:game item r", "r item r"}; !slices.Equal(got, want) {
		t.Errorf("children: %q", got)
	}
	if !query.Next().Is(clientNS, "error") || iq.Next().Exists() || query.First().First().Next().Exists() || iq.Child(clientNS, "query").Exists() {
		t.Error("siblings or namespaces are confused")
	}
	if iq.Attr("id") == nil || iq.Attr("to") != nil {
		t.Error("empty and absent attributes are confused")
	}
	if got := string(query.First().Inner()); got != "<group/>" {
		t.Errorf("inner: %q", got)
	}
}

func TestZeroElement(t *testing.T) {
	var e Element
	for range e.Children() {
		t.Error("it has a child")
	}
	if e.Exists() || e.Is("", "") || e.Plain() || e.First() != e || e.Next() != e || e.Child("", "") != e || e.Clone() != e ||
		e.Text() != "" || e.AttrString("a") != "" || new(Tree).Root() != e ||
		len(slices.Concat(e.Name(), e.NS(), e.DefaultNS(), e.Raw(), e.Inner(), e.AppendAttrs(nil), e.AppendStandalone(nil))) > 0 {
		t.Error("the zero Element is not empty")
	}
}

func TestDecoding(t *testing.T) { // XML 1.0 §2.11, §3.3.3
	e := stanza(t, usual, "<a v='&lt;&#x1F600;\r\n\t&#10;\"&#000065;'>1\r\n2\r&#13;<b>no</b>&amp;<![CDATA[<&lt;\r\n]]]>]]&gt;é</a>")
	if got, want := e.AttrString("v"), "<😀  \n\"A"; got != want {
		t.Errorf("attribute: got %q, want %q", got, want)
	}
	if got, want := e.Text(), "1\n2\n\r&<&lt;\n]]]>é"; got != want {
		t.Errorf("text: got %q, want %q", got, want)
	}
}

func TestForwarding(t *testing.T) { // RFC 6120 §4.8.5
	e := stanza(t, gaming, `<message xmlns='jabber:client' from='x' id = "1" xmlns:p='u' xmlns:q='v'><x p:a=''><g:score/></x></message>`)
	if got, want := string(e.AppendAttrs(nil, "from")), ` id = "1" xmlns:p='u' xmlns:q='v' xmlns:g='urn:example:game'`; got != want {
		t.Errorf("attributes: got %s", got)
	}
	want := `<x xmlns='jabber:client' xmlns:p='u' xmlns:g='urn:example:game' p:a=''><g:score/></x>`
	if got := string(e.First().AppendStandalone(nil)); got != want {
		t.Errorf("standalone: got %s", got)
	}
	for xml, want := range map[string]bool{
		`<message/>`: true, `<c:message xmlns:c='jabber:client'/>`: true, `<c:message xmlns:c='jabber:client' xmlns='u'/>`: false,
	} {
		if stanza(t, usual, xml).Plain() != want {
			t.Errorf("%s: Plain is not %v", xml, want)
		}
	}
}

func TestCloneOutlivesTreeAndInput(t *testing.T) {
	var tree Tree
	doc := []byte(`<a xmlns='&#117;'><b c='d'>e</b></a>`)
	root, err := tree.Parse(doc, "", defaults)
	if err != nil {
		t.Fatal(err)
	}
	kept := root.First().Clone()
	clear(doc)
	_, _ = tree.Parse([]byte(`<x xmlns='&#118;'><y/><z/></x>`), "", defaults)
	if !kept.Is("u", "b") || kept.AttrString("c") != "d" || kept.Text() != "e" {
		t.Errorf("the clone became %s", describe(kept))
	}
}

func TestParseWantsExactlyOneElement(t *testing.T) { // RFC 7395 §3.3.3
	var tree Tree
	for _, doc := range []string{"<a/>", " <a></a>\n", "<?xml version='1.0'?>\n<a/>"} {
		if e, err := tree.Parse([]byte(doc), "o'", Limits{}); err != nil || !e.Is("o'", "a") {
			t.Errorf("%q: %v", doc, err)
		}
	}
	for _, doc := range []string{"", " ", "<a>", "<a/><b/>", "<a/>x", "</a>", "<stream:a/>", "<?xml version='1.0'?>", "<a><b/></a>"} {
		if e, err := tree.Parse([]byte(doc), clientNS, Limits{Depth: 1}); err == nil || e.Exists() {
			t.Errorf("%q was accepted", doc)
		}
	}
}
