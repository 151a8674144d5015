package transfer

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// tangled writes an element whose names use and declare again the prefixes a and b, and the default namespace.
func tangled(random *rand.Rand, depth int) string {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	uri := func() string { return "'urn:" + strings.Repeat(pick("x", "y", "z"), 200) + "'" }
	name := pick("e", "a:e", "b:e")
	xml := "<" + name + pick("", "", "", " xmlns="+uri(), " xmlns=''", " xmlns='jabber:client'", " xmlns:a="+uri(), " xmlns:b="+uri()) +
		pick("", "", " a:c=''", ` b:d="'''"`, " xml:lang='en'") + ">"
	for range random.IntN(2*depth + 1) {
		xml += strings.Repeat(pick(tangled(random, depth-1), "<a:e/>", "<e/>", "]]", "&gt;", "<![CDATA[<<<<<<<<&]]>"), 1+random.IntN(3))
	}
	return xml + "</" + name + ">"
}

// meaning spells out an element with all of its names resolved.
func meaning(el *element) string {
	if el.Name.Local == "" {
		return el.text
	}
	text := fmt.Sprint("(", el.Name)
	for _, a := range el.Attr {
		if !isDeclaration(a.Name) {
			text += fmt.Sprint(a)
		}
	}
	for _, child := range el.children {
		text += meaning(child)
	}
	return text + ")"
}

func TestRespellingKeepsMeaningAndSize(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 27))
	for range 300 {
		source := "<e xmlns:a='urn:" + strings.Repeat("a", 200) + "' xmlns:b='urn:b'>" + tangled(random, 2) + tangled(random, 2) + "</e>"
		el, err := parseElement(source, "jabber:client")
		check(t, err)
		stored, err := el.stored("")
		check(t, err)
		read, err := parseElement(string(stored), "urn:elsewhere")
		check(t, err)
		again, err := read.stored("")
		check(t, err)
		switch {
		case meaning(read) != meaning(el):
			t.Fatalf("%s\nmeans something else as\n%s", source, stored)
		case len(stored) > 3*len(source)+maxRepeated:
			t.Fatalf("%d bytes became %d: %s", len(source), len(stored), source)
		case string(again) != string(stored):
			t.Fatalf("%s\nis stored as\n%s\nand then as\n%s", source, stored, again)
		}
	}
}
