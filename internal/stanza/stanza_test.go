package stanza

import (
	"encoding/xml"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestParseJIDNormalises(t *testing.T) { // RFC 7622 §3
	for in, want := range map[string]string{
		"Ana@Example.TEST/Desk":      "ana@example.test/Desk",
		"ana@example.test.":          "ana@example.test",
		"ana@example.test/a/b@c ":    "ana@example.test/a/b@c ",
		"ＡＮＡ@xn--bcher-kva.test":     "ana@bücher.test",
		"e\u0301@example.test":       "é@example.test",
		"ana@[0:0:0:0:0:0:0:1]/desk": "ana@[::1]/desk",
		"7Zoë@example.test":          "7zoë@example.test", // RFC 8265 §3.3.1: the Bidi Rule is only for right-to-left text
		"_zoë.@7ü.test/7ü":           "_zoë.@7ü.test/7ü",
		"007太郎@example.test":         "007太郎@example.test",
		"שלום7@example.test":         "שלום7@example.test",
		"example.test/a@b":           "example.test/a@b",
	} {
		if got, err := ParseJID(in); err != nil || got != Trusted(want) {
			t.Errorf("ParseJID(%q) = %q, %v; want %q", in, got, err, want)
		}
	}
}

func TestParseJIDRefuses(t *testing.T) {
	for _, in := range []string{
		"", "@x", "a@", "a@x/", "/r", "a b@x", "a'b@x", "a@b@x", "a@x..", "a@x。", "a@x..y", "a@x/\x00", "\xff@x",
		"7שלום@x", "aשלום@x", "zoë＠a@x", "zoë'@x", "zoë☃@x", strings.Repeat("ë", 512) + "@x",
		"a@" + strings.Repeat("x", 64), strings.Repeat("a", 1024) + "@x", "a@x/" + strings.Repeat("r", 1024),
	} {
		if got, err := ParseJID(in); err == nil {
			t.Errorf("ParseJID(%q) = %q, want an error", in, got)
		}
	}
}

func TestFastPathAgreesWithMellium(t *testing.T) {
	const alphabet = "aaxxn019--..__@/ A"
	random, plain := rand.New(rand.NewPCG(1, 2)), 0
	for range 20_000 {
		text := make([]byte, 1+random.IntN(9))
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		if fast := Trusted(string(text)); fast.isPlain() {
			plain++
			if slow, err := normalise(string(text)); err != nil || slow != fast {
				t.Fatalf("%q took the fast path, but normalises to %q, %v", text, slow, err)
			}
		}
	}
	if plain < 1000 {
		t.Fatalf("only %d addresses took the fast path", plain)
	}
}

func TestTextSurvivesEscaping(t *testing.T) {
	const text = "a'b\"<c>&]]>\t\r\n😀"
	var got struct {
		ID   string `xml:"id,attr"`
		Body string `xml:"body"`
	}
	written := Head{Name: "message", ID: text}.Append(nil, AppendText(nil, "body", text))
	if err := xml.Unmarshal(written, &got); err != nil || got.ID != text || got.Body != text {
		t.Fatalf("%s read back as %q, %v", written, got, err)
	}
}

func TestEscapingAtMostDoublesTheBriefestSpelling(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	// What each piece costs its sender at least, in text and in a value. A value pays for the rarer kind of quote too.
	pieces := []struct {
		text            string
		inText, inValue int
	}{{"'", 1, 1}, {`"`, 1, 1}, {"<", 1, 4}, {"&", 1, 5}, {">", 1, 1}, {"]", 1, 1}, {"]]>", 6, 3}, {"\r", 5, 5}, {"\n", 1, 5}, {"\t", 1, 4}}
	for range 2000 {
		var text string
		var inText, inValue int
		for range 1 + random.IntN(6) {
			p, n := pieces[random.IntN(len(pieces))], 1+random.IntN(40)
			text, inText, inValue = text+strings.Repeat(p.text, n), inText+n*p.inText, inValue+n*p.inValue
		}
		inValue += 4 * min(strings.Count(text, "'"), strings.Count(text, `"`))
		content, value := AppendEscaped(nil, text), AppendQuoted(nil, text)
		var got struct {
			Value string `xml:"v,attr"`
			Text  string `xml:",chardata"`
		}
		if err := xml.Unmarshal([]byte("<a v="+string(value)+">"+string(content)+"</a>"), &got); err != nil || got.Value != text || got.Text != text {
			t.Fatalf("%q read back as %q, %v", text, got, err)
		}
		if len(content) > 2*inText+3*len(cdataStart+cdataEnd) || len(value) > 2*inValue+len("''") {
			t.Fatalf("%q is written as %s and %s", text, content, value)
		}
	}
}

func TestRefusalNamesTheCharacter(t *testing.T) {
	for in, want := range map[string]string{
		"Ben Smith@localhost":   "the localpart may not have a space",
		"ＢＥＮ\u00a0S@localhost":  `the localpart may not have '\u00a0' (U+00A0)`,
		"col·la☃@localhost":     "the localpart may not have '☃' (U+2603)", // the dot is allowed between two l's
		"a·b@localhost":         "the localpart may not have '·' (U+00B7)",
		"\u1112\u1161☃@x":       "the localpart may not have '☃' (U+2603)", // the two jamo compose
		"o&b@localhost":         "the localpart may not have '&' (U+0026)",
		"ben@local host":        "the domain may not have a space",
		"ben@bü_cher.test":      "the domain may not have '_' (U+005F)",
		"ben@localhost/a b\tc":  `the resource may not have '\t' (U+0009)`,
		"ben@localhost/\ufffe!": `the resource may not have '\ufffe' (U+FFFE)`,
	} {
		if _, err := ParseJID(in); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("ParseJID(%q): %v; want %s", in, err, want)
		}
	}
	if _, err := NewBare("ben/desk", "localhost"); err == nil || !strings.Contains(err.Error(), "'/'") {
		t.Errorf("NewBare: %v", err)
	}
}
