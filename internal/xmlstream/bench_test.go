package xmlstream

import (
	"fmt"
	"strings"
	"testing"
)

// benchmark feeds one stanza again and again, step bytes at a time.
func benchmark(b *testing.B, xml string, step int) {
	p, tree := opened(b, usual)
	in := []byte(xml)
	_, _, _ = p.Next(tree, in, defaults) // a loop's Tree has long since grown
	b.SetBytes(int64(len(in)))
	b.ReportAllocs()
	for b.Loop() {
		var ev Event
		var err error
		for at := 0; at < len(in) && err == nil; at += step {
			ev, _, err = p.Next(tree, in[at:min(len(in), at+step)], defaults)
		}
		if ev != Stanza {
			b.Fatalf("event %v, %v", ev, err)
		}
	}
}

func BenchmarkPresence(b *testing.B) {
	b.Run("whole", func(b *testing.B) { benchmark(b, presence, len(presence)) })
	b.Run("halves", func(b *testing.B) { benchmark(b, presence, len(presence)/2+1) })
}

func BenchmarkKeepalive(b *testing.B) {
	p, tree := opened(b, usual)
	in := []byte(" ")
	b.ReportAllocs()
	for b.Loop() {
		if _, _, err := p.Next(tree, in, defaults); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkShape runs the most awkward stanzas at the default limits and at a tenth of their size.
// The cost is linear where both have the same MB/s.
func BenchmarkShape(b *testing.B) {
	fill := func(size int, start, unit, end string) string {
		return start + strings.Repeat(unit, (size-len(start)-len(end))/len(unit)) + end
	}
	for _, shape := range []struct {
		name  string
		build func(size, depth int) string
	}{
		{"text", func(size, _ int) string { return fill(size, "<a>", "x", "</a>") }},
		{"value", func(size, _ int) string { return fill(size, "<a b='", ">", "'/>") }},
		{"name", func(size, _ int) string { return fill(size, "<", "é", "/>") }},
		{"reference", func(size, _ int) string { return fill(size, "<a>&#", "0", "65;</a>") }},
		{"cdata", func(size, _ int) string { return fill(size, "<a><![CDATA[", "]", "]]></a>") }},
		{"siblings", func(size, _ int) string { return fill(size, "<a>", "<b/>", "</a>") }},
		{"attributes", func(size, _ int) string { return fill(size, "<a>", "<b"+attributes(" a%02d=''", 64)+"/>", "</a>") }},
		{"nesting", func(_, depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }},
		{"declarations", func(size, depth int) string {
			start := "<a xmlns:p='u'>"
			for level := range depth - 2 {
				start += "<a" + attributes(fmt.Sprintf(" xmlns:p%d-%%d='u'", level), 64) + ">"
			}
			return fill(size, start, "<p:b/>", strings.Repeat("</a>", depth-1))
		}},
	} {
		for _, part := range []int{1, 10} {
			xml := shape.build(defaults.Bytes/part, defaults.Depth/part)
			b.Run(fmt.Sprintf("%s/whole/%dB", shape.name, len(xml)), func(b *testing.B) { benchmark(b, xml, len(xml)) })
			b.Run(fmt.Sprintf("%s/bytewise/%dB", shape.name, len(xml)), func(b *testing.B) { benchmark(b, xml, 1) })
		}
	}
}
