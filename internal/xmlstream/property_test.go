package xmlstream

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A generator writes well-formed stanzas that use every construct.
type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 6120))} }

func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g generator) chars(more ...string) (s string) {
	for range g.IntN(4) {
		s += g.pick(append(more, "hi", " ", "\r\n", "\t", "é", "你", "😀", "&lt;", "&quot;", "&#x1F600;", "&#13;", "]", "x>", "/")...)
	}
	return s
}

func (g generator) element(depth int, prefixes []string) string {
	var attrs string
	if g.IntN(3) == 0 {
		attrs += " xmlns='" + g.pick("", clientNS, "urn:a", "urn:a&amp;b") + "'"
	}
	if g.IntN(3) == 0 {
		prefix := g.pick("p", "g", "ü")
		attrs += "\nxmlns:" + prefix + `="` + g.pick("urn:p", "urn:&#113;", clientNS) + `"`
		prefixes = append(slices.Clip(prefixes), prefix+":")
	}
	for _, local := range []string{"to", "lang", "größe"}[:g.IntN(4)] {
		quote := g.pick("'", `"`)
		attrs += " " + g.pick(prefixes...) + local + g.pick("=", " =\t") + quote + g.chars() + quote
	}
	name := g.pick(prefixes...) + g.pick("message", "x", "_a-1.b", "名")
	tag := "<" + name + attrs + g.pick("", " ")
	if depth == 0 || g.IntN(4) == 0 {
		return tag + "/>"
	}
	tag += ">"
	for range g.IntN(3) {
		tag += g.chars("'", "<![CDATA[<&\r]]]>", "<![CDATA[]]>") + g.element(depth-1, prefixes)
	}
	return tag + g.chars() + "</" + name + g.pick("", "\n") + ">"
}

func (g generator) body() string {
	prefixes := []string{"", "", "", "g:", "xml:"}
	return g.element(2, prefixes) + g.pick("", " \n") + g.element(1, prefixes)
}

func (g generator) damage(s string) string {
	at := g.IntN(len(s))
	return s[:at] + g.pick("", "<", ">", "&", "'", `"`, ":", "/", " ", "\xff", "\x00", "]]>", "<!--") + s[at+g.IntN(2):]
}

func TestSplitAtEveryByte(t *testing.T) {
	for seed := range uint64(24) {
		g := newGenerator(seed)
		stream, lim := `<?xml version="1.0" encoding="UTF-8"?>`+gaming+g.body()+"</stream:stream>", defaults
		switch seed % 4 {
		case 2:
			stream = g.damage(stream)
		case 3:
			lim = Limits{Bytes: len(gaming) + g.IntN(100), Depth: 2, Attributes: 4}
		}
		whole := transcript(lim, stream)
		if seed%4 < 2 && len(whole) != 4 {
			t.Fatalf("seed %d: %q gives %q", seed, stream, whole)
		}
		splits := [][]string{bytewise(stream)}
		for at := range len(stream) {
			splits = append(splits, []string{stream[:at], stream[at:]})
		}
		for _, pieces := range splits {
			if got := transcript(lim, pieces...); !slices.Equal(got, whole) {
				t.Fatalf("seed %d: %q gives\n%q, but whole\n%q", seed, pieces, got, whole)
			}
		}
	}
}

func TestAgreesWithEncodingXML(t *testing.T) {
	for seed := range uint64(200) {
		g := newGenerator(seed)
		body := g.body()
		if n := compare(t, body); n != 2 && !strings.Contains(body, "]]>") {
			t.Fatalf("seed %d: %d stanzas of %q were accepted", seed, n, body)
		}
		for range 4 {
			compare(t, g.damage(body))
		}
	}
}
