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
