package xmlstream

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// flat hides one known difference: encoding/xml does not normalise white space in attribute values.
var flat = strings.NewReplacer("\t", " ", "\n", " ", "\r", " ")

// describe writes out what an element means, whatever its prefixes and quoting.
func describe(e Element) string {
	if !e.Exists() {
		return ""
	}
	s := fmt.Sprintf("(%q %q", e.NS(), e.Name())
	for _, a := range e.attributes() {
		if e.tree.isDeclaration(a.name) {
			continue
		}
		var ns []byte
		if a.ns != noNamespace {
			ns = e.tree.uri(a.ns)
		}
		s += fmt.Sprintf(" %q %q=%q", ns, e.tree.local(a.name), flat.Replace(e.AttrString(string(e.tree.qualified(a.name)))))
	}
	for child := range e.Children() {
		s += describe(child)
	}
	return s + fmt.Sprintf("%q)", e.Text())
}

// reference is describe for each stanza of a stream, by encoding/xml. The error is nil if the input merely ran out.
func reference(stream string) (stanzas []string, err error) {
	decoder := xml.NewDecoder(strings.NewReader(stream))
	var s string
	var texts []string
	for {
		token, err := decoder.Token()
		if err != nil {
			if errors.Is(err, io.EOF) || strings.Contains(err.Error(), "unexpected EOF") {
				err = nil
			}
			return stanzas, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if texts = append(texts, ""); len(texts) == 1 {
				continue
			}
			s += fmt.Sprintf("(%q %q", token.Name.Space, token.Name.Local)
			for _, a := range token.Attr {
				if a.Name.Space != "xmlns" && a.Name != (xml.Name{Local: "xmlns"}) {
					s += fmt.Sprintf(" %q %q=%q", a.Name.Space, a.Name.Local, flat.Replace(a.Value))
				}
			}
		case xml.CharData:
			if len(texts) > 0 {
				texts[len(texts)-1] += string(token)
			}
		case xml.EndElement:
			s += fmt.Sprintf("%q)", texts[len(texts)-1])
			if texts = texts[:len(texts)-1]; len(texts) == 1 {
				stanzas, s = append(stanzas, s), ""
			}
		}
	}
}

// stricter matches the faults that encoding/xml is known to let through.
var stricter = regexp.MustCompile(`restricted-xml|policy-violation|bad-format|prefix|repeated|namespace|a name is missing|` +
	`where a space|after the end|not to a character`)

// confusing matches legal input that encoding/xml gets wrong: it refuses ]]> in a value, takes a namespace
// named "xmlns" for a declaration, and never resolves an element named xmlns.
var confusing = regexp.MustCompile(`=\s*('[^']*|"[^"]*)]]>|['"]xmlns['"]|<xmlns[\s/>]`)

// compare checks a stream's body against encoding/xml, and that each way of passing a stanza on keeps its meaning.
func compare(t testing.TB, body string) (accepted int) {
	t.Helper()
	if confusing.MatchString(body) {
		return 0
	}
	same := func(how, stream, want string) {
		t.Helper()
		if got, err := reference(stream); err != nil || len(got) != 1 || got[0] != want {
			t.Fatalf("%s of %q: encoding/xml reads %q as\n%v, %v; want\n%s", how, body, stream, got, err, want)
		}
		var got string
		if err := feed(Limits{}, []string{stream}, func(_ Event, e Element) { got = describe(e) }); err != nil || got != want {
			t.Fatalf("%s of %q: %q reads as\n%s, %v; want\n%s", how, body, stream, got, err, want)
		}
	}
	var standalone func(Element)
	standalone = func(e Element) {
		same("AppendStandalone", "<s xmlns='other'>"+string(e.AppendStandalone(nil)), describe(e))
		for child := range e.Children() {
			standalone(child)
		}
	}
	var got []string
	failure := feed(defaults, []string{gaming + body}, func(ev Event, e Element) {
		if ev != Stanza {
			return
		}
		got = append(got, describe(e))
		standalone(e)
		// The stanza's namespace becomes a stream's, so it has to fit in a header.
		name, declaration := string(e.Name()), newBinding("", string(e.NS())).raw
		if e.Plain() && name != "xmlns" && len(declaration) < maxHeaderBytes {
			same("AppendAttrs", fmt.Sprintf("<s %s><%s%s>%s</%[2]s>", declaration, name, e.AppendAttrs(nil), e.Inner()), describe(e))
		}
	})
	want, err := reference(gaming + body)
	if failure != nil && stricter.MatchString(failure.Error()) {
		want = want[:min(len(want), len(got))]
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%q: got\n%v, %v; encoding/xml has\n%v, %v", body, got, failure, want, err)
	}
	return len(got)
}

func FuzzAgainstEncodingXML(f *testing.F) {
	f.Add(presence, uint16(40))
	for _, inputs := range faults {
		for _, input := range inputs {
			f.Add(strings.TrimPrefix(input, usual), uint16(2))
		}
	}
	for seed := range uint64(20) {
		f.Add(newGenerator(seed).body(), uint16(seed))
	}
	f.Fuzz(func(t *testing.T, body string, cut uint16) {
		if len(body) > 2000 {
			body = body[:2000] // the checks are quadratic
		}
		compare(t, body)
		at := int(cut) % (len(body) + 1)
		for _, header := range []string{"", gaming} {
			whole := transcript(defaults, header+body)
			for _, pieces := range [][]string{{header + body[:at], body[at:]}, bytewise(header + body)} {
				if got := transcript(defaults, pieces...); !slices.Equal(got, whole) {
					t.Fatalf("%q gives\n%q, but whole\n%q", pieces, got, whole)
				}
			}
		}
		var tree Tree
		if e, err := tree.Parse([]byte(body), clientNS, defaults); err == nil {
			if got := describe(stanza(t, usual, string(e.Raw()))); got != describe(e) {
				t.Fatalf("%q: Next gives %s, Parse %s", body, got, describe(e))
			}
		}
	})
}
