package xmlstream

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

const (
	opening = `<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams' to='localhost'`
	usual   = `<?xml version='1.0'?>` + opening + `>`
	gaming  = opening + ` xmlns:g='urn:example:game'>`

	presence = `<presence id='p1' xml:lang='en'><show>away</show><status>Back in five minutes</status><priority>5</priority>` +
		`<c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='https://example.org/client' ver='QgayPKawpkPSDYmwT/WM94uAlu0='/></presence>`
)

var defaults = Limits{Bytes: 256 << 10, Depth: 64, Attributes: 64}

// feed gives each piece to a new parser, in a buffer that is wiped afterwards, and calls on for each event.
func feed(lim Limits, pieces []string, on func(Event, Element)) *Error {
	var p Parser
	var tree Tree
	for _, piece := range pieces {
		buffer := []byte(piece)
		for in := buffer; ; {
			ev, rest, err := p.Next(&tree, in, lim)
			if failure, ok := errors.AsType[*Error](err); ok {
				return failure
			}
			if ev == NeedMore {
				break
			}
			on(ev, tree.Root())
			in = rest
		}
		clear(buffer)
	}
	return nil
}

// transcript describes all that a parser makes of the pieces.
func transcript(lim Limits, pieces ...string) (lines []string) {
	err := feed(lim, pieces, func(ev Event, e Element) {
		lines = append(lines, fmt.Sprint(ev, " ", string(e.Raw()), " ", describe(e), string(e.AppendAttrs(nil))))
	})
	if err != nil {
		lines = append(lines, err.Error())
	}
	return lines
}

func bytewise(s string) []string {
	pieces := make([]string, len(s))
	for i := range pieces {
		pieces[i] = s[i : i+1]
	}
	return pieces
}

func ignore(Event, Element) {}

func opened(t testing.TB, header string) (*Parser, *Tree) {
	p, tree := new(Parser), new(Tree)
	if ev, _, err := p.Next(tree, []byte(header), defaults); ev != StreamOpen {
		t.Fatalf("header: event %v, %v", ev, err)
	}
	return p, tree
}

func stanza(t testing.TB, header, xml string) Element {
	t.Helper()
	p, tree := opened(t, header)
	if ev, rest, err := p.Next(tree, []byte(xml), defaults); ev != Stanza || len(rest) > 0 {
		t.Fatalf("%s: event %v, rest %q, %v", xml, ev, rest, err)
	}
	return tree.Root()
}

// faults end with the byte that proves them, so they also show that no error waits for more input.
var faults = map[string][]string{
	"not-well-formed": {
		"GET", "\xef\xbb\xbf", "</", "<?xml?>", "<?xml version='2.0'?>", "<?xml encoding='UTF-8'?>", "<![CDATA[",
		usual + "<a></b>", usual + "</a>", usual + "<a><b></a>", usual + "<a></a b", usual + "<a/ ", usual + "< ",
		usual + "<1a ", usual + "<a:b:", usual + "<:", usual + "<a:>", usual + "<stream:1>", usual + "<a\u00d7",
		usual + "<a😀", usual + "<\u2c00", usual + "<\u0301a>", usual + "<a b>", usual + "<a b=c", usual + "<a b='<",
		usual + "<a b='1'c", usual + "<a b='1' b='2'>", usual + "<a b='\x01", usual + "<a>\x00", usual + "<a>\uffff",
		usual + "<a>]]>", usual + "<a><![CDATA[\x1b", usual + "<a><![cdata", usual + "<a>& ", usual + "<a>&;",
		usual + "<a>&lt<", usual + "<a>&#0;", usual + "<a>&#;", usual + "<a>&#x;", usual + "<a>&#X41;", usual + "<a>&#6a;",
		usual + "<a>&#xD800;", usual + "<a>&#xFFFE;", usual + "<a>&#x110000;", usual + "<a>&#4294967361;",
		usual + "<p:a>", usual + "<a p:b=''>", usual + "<a><b xmlns:p='u'/><p:c>", usual + "<xmlns:a>",
		usual + "<a xmlns:p=''>", usual + "<a xmlns:xmlns='u'>", usual + "<a xmlns:xml='u'>",
		usual + "<a xmlns:p='" + xmlNS + "'>", usual + "<a xmlns='" + xmlNS + "'>", usual + "<a xmlns='" + xmlnsNS + "'>",
		usual + "<a xmlns='a}b'>", usual + "<a xmlns='a&#10;b'>", usual + "<a xmlns:p='u' xmlns:q='&#117;' p:x='' q:x=''>",
		gaming + "<a xmlns:p='urn:example:game' p:x='' g:x=''>", usual + "</stream:stream><",
	},
	"restricted-xml": {
		"<!D", "<?p", "<?xml-", "<?xml version='1.0'?><?", usual + "<?", usual + "<!-", usual + "<a><!-", usual + "<a><?",
		usual + "<a><!E", usual + "<a>&nbsp;", usual + "<a b='&é;",
	},
	"unsupported-encoding": {
		"<?xml version='1.0' encoding='ISO-8859-1'?>", "\xff", "\xfe", "\x00", "<\x00", usual + "<a>\xff", usual + "<a>\xc0",
		usual + "<a>\xed\xa0", usual + "<a b='\xe2\x82'", usual + "<a\x80",
	},
	"bad-format":           {usual + "x", usual + "<a/> &", usual + "<![CDATA["},
	"bad-namespace-prefix": {"<stream:stream xmlns='jabber:client'>"},
}

func TestFaultsAreNamedAtOnce(t *testing.T) { // RFC 6120 §4.9.3, §11
	for condition, inputs := range faults {
		for _, input := range inputs {
			for _, pieces := range [][]string{{input}, bytewise(input)} {
				if err := feed(defaults, pieces, ignore); err == nil || err.Condition != condition {
					t.Errorf("%q in %d pieces: got %v, want %s", strings.TrimPrefix(input, usual), len(pieces), err, condition)
				}
			}
		}
	}
}

func TestStreamEvents(t *testing.T) {
	for input, want := range map[string][]Event{
		" \r\n" + usual + " <a/>\n<b></b >\t</stream:stream >\n":                     {StreamOpen, Stanza, Stanza, StreamClose},
		`<?xml version = "1.0" encoding='utf-8' standalone="no" ?> ` + gaming:        {StreamOpen},
		`<stream xmlns='` + streamNS + `'><message xmlns='jabber:client'/></stream>`: {StreamOpen, Stanza, StreamClose},
		opening + "/>": {StreamOpen, StreamClose},
	} {
		for _, pieces := range [][]string{{input}, bytewise(input)} {
			var got []Event
			if err := feed(defaults, pieces, func(ev Event, _ Element) { got = append(got, ev) }); err != nil || !slices.Equal(got, want) {
				t.Errorf("%q: got %v, %v; want %v", input, got, err, want)
			}
		}
	}
}

func TestRestartHandsBackUnreadBytes(t *testing.T) { // RFC 6120 §4.3.3
	p, tree := opened(t, gaming)
	_, _, _ = p.Next(tree, []byte("<au"), defaults)
	ev, rest, err := p.Next(tree, []byte("th/>\n"+usual+"<g:a/>"), defaults)
	if ev != Stanza || err != nil || string(rest) != "\n"+usual+"<g:a/>" {
		t.Fatalf("got %v, %q, %v", ev, rest, err)
	}
	p.Reset()
	ev, rest, err = p.Next(tree, rest, defaults)
	if root := tree.Root(); ev != StreamOpen || !root.Is(streamNS, "stream") || root.AttrString("to") != "localhost" ||
		string(root.DefaultNS()) != clientNS || root.First().Exists() {
		t.Fatalf("got %v, %q, %v", ev, root.Raw(), err)
	}
	if _, _, err = p.Next(tree, rest, defaults); err == nil {
		t.Error("a prefix outlived its stream")
	}
}

func attributes(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestLimitsJustUnderAndOver(t *testing.T) {
	lim := Limits{Bytes: 2000, Depth: 8, Attributes: 20}
	for _, c := range []struct {
		limit string
		bound int
		input func(n int) string
	}{
		{"bytes", lim.Bytes, func(n int) string { return usual + "   <a>" + strings.Repeat("x", n-7) + "</a><b/>" }},
		{"depth", lim.Depth, func(n int) string { return usual + strings.Repeat("<a>", n) }},
		{"attributes", lim.Attributes, func(n int) string { return usual + "<a" + attributes(" a%d=''", n) + "/>" }},
		{"attributes", maxHeaderPrefixes, func(n int) string { return "<s" + attributes(" xmlns:p%d='u'", n) + ">" }},
		{"bytes", maxHeaderBytes, func(n int) string { return "<s xmlns='" + strings.Repeat("u", n-9) + "'>" }},
		{"bytes", maxDeclarationBytes, func(n int) string { return "<?xml version='1.0'" + strings.Repeat(" ", n-21) + "?>" }},
	} {
		for _, cut := range []func(string) []string{bytewise, func(s string) []string { return []string{s} }} {
			if err := feed(lim, cut(c.input(c.bound)), ignore); err != nil {
				t.Errorf("%s at %d: %v", c.limit, c.bound, err)
			}
			if err := feed(lim, cut(c.input(c.bound+1)), ignore); err == nil || err.Condition != "policy-violation" || err.Limit != c.limit {
				t.Errorf("%s over %d: got %v", c.limit, c.bound, err)
			}
		}
	}
}

func TestLimitLoweredWithinAStanza(t *testing.T) {
	p, tree := opened(t, usual)
	_, _, _ = p.Next(tree, []byte("<a>"+strings.Repeat("x", 100)), defaults)
	if _, _, err := p.Next(tree, []byte("</a>"), Limits{Bytes: 50}); err == nil {
		t.Error("the new limit was not applied")
	}
}

func TestIdleParserHoldsNothing(t *testing.T) {
	if size := unsafe.Sizeof(Parser{}); size > 16 {
		t.Errorf("a Parser takes %d bytes", size)
	}
	p, tree := opened(t, `<stream:stream xmlns:xml="`+xmlNS+`" xmlns:stream="`+streamNS+`" xmlns="jabber:client">`)
	half := "<a>" + strings.Repeat("<b c='' xmlns='u'/>", 10_000)
	_, _, _ = p.Next(tree, []byte(half), defaults)
	if held := p.Held(); held < len(half) || held > 2*len(half) {
		t.Errorf("%d bytes held for %d received", held, len(half))
	}
	_, rest, _ := p.Next(tree, []byte("</a> \n"), defaults)
	_, _, _ = p.Next(tree, rest, defaults)
	if *p != (Parser{header: usualHeader}) || p.Held() != 0 {
		t.Errorf("between stanzas the parser is %+v", *p)
	}
}

func TestWholeStanzasDoNotAllocate(t *testing.T) {
	p, tree := opened(t, gaming)
	out := make([]byte, 0, 1024)
	for _, xml := range []string{" ", presence, `<message to='a@b' g:x='1'><p:b xmlns:p='u&amp;v'>é&lt;<![CDATA[x]]></p:b></message>`} {
		in := []byte(xml)
		if n := testing.AllocsPerRun(10, func() {
			if _, _, err := p.Next(tree, in, defaults); err != nil {
				t.Fatal(err)
			}
			e := tree.Root()
			out = append(e.AppendAttrs(out[:0], "from", "to"), e.Attr("to")...)
			for child := range e.Children() {
				out = append(out, child.Child(clientNS, "x").Inner()...)
			}
		}); n != 0 {
			t.Errorf("%s: %v allocations", xml, n)
		}
	}
}
