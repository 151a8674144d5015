package xmlstream

import (
	"encoding/xml"
	"strings"
	"sync/atomic"
	"unicode/utf8"
)

// A class is a set of facts about an ASCII character.
type class uint8

const (
	space      class = 1 << iota
	plainText        // needs no attention in text
	plainValue       // needs no attention in an attribute's value
	nameStart        // without the colon, which namespaces reserve
	nameChar
	separator // parsers built on expat join names with one of these, and stop if a namespace name has it
)

var classes = func() (table [256]class) {
	set := func(c class, chars string) {
		for i := range len(chars) {
			table[chars[i]] |= c
		}
	}
	for c := byte(' '); c < utf8.RuneSelf; c++ {
		if !strings.ContainsRune("<>&", rune(c)) {
			table[c] |= plainText
		}
		if !strings.ContainsRune(`<&'"`, rune(c)) {
			table[c] |= plainValue
		}
	}
	set(space|plainText|separator, " \t\r\n")
	set(nameStart|nameChar, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_")
	set(nameChar, "0123456789.-")
	set(separator, "}|^")
	return table
}()

func skipSpace(b []byte) []byte {
	for len(b) > 0 && classes[b[0]]&space != 0 {
		b = b[1:]
	}
	return b
}

// skip passes over bytes of a class, and reports whether any input is left.
func (t *Tree) skip(c class) bool {
	doc, i := t.doc, t.pos
	for uint(i) < uint(len(doc)) && classes[doc[i]]&c != 0 {
		i++
	}
	t.pos = i
	return i < len(doc)
}

// isChar is production 2 of XML 1.0.
func isChar(r rune) bool {
	return r >= 0x20 && r <= 0xD7FF || r == '\t' || r == '\n' || r == '\r' ||
		r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= utf8.MaxRune
}

func (t *Tree) peekRune() (rune, int, *Error) {
	r, size := utf8.DecodeRune(t.doc[t.pos:])
	if r == utf8.RuneError && size == 1 {
		if !utf8.FullRune(t.doc[t.pos:]) {
			return 0, 0, errCutShort
		}
		return 0, 0, notUTF8()
	}
	return r, size, nil
}

func (t *Tree) skipChar() *Error {
	r, size, err := t.peekRune()
	if err != nil {
		return err
	}
	if !isChar(r) {
		return malformed("there is a character that XML does not allow")
	}
	t.pos += size
	return nil
}

func (t *Tree) beginName(s state) { t.state, t.mark, t.colon = s, t.pos, t.pos }

// scanName reads a QName (Namespaces in XML, production 7). Once it succeeds, at least one more byte is at hand.
func (t *Tree) scanName() (qname, *Error) {
	for t.skip(nameChar) {
		switch c := t.doc[t.pos]; {
		case c == ':':
			if t.colon != t.mark || !t.startsName(t.mark) {
				return qname{}, malformed("a name has a misplaced colon or a bad prefix")
			}
			t.pos++
			t.colon = t.pos
		case c < utf8.RuneSelf:
			if !t.startsName(t.colon) {
				return qname{}, malformed("a name is missing or starts with a character that is not allowed")
			}
			return qname{int32(t.mark), int32(t.colon), int32(t.pos)}, nil
		default:
			r, size, err := t.peekRune()
			if err != nil {
				return qname{}, err
			}
			if nameClass(r)&nameChar == 0 {
				return qname{}, malformed("a name has a character that is not allowed")
			}
			t.pos += size
		}
	}
	return qname{}, errCutShort
}

func (t *Tree) startsName(at int) bool {
	if c := t.doc[at]; c < utf8.RuneSelf {
		return classes[c]&nameStart != 0
	}
	r, _ := utf8.DecodeRune(t.doc[at:])
	return nameClass(r)&nameStart != 0
}

// nameClasses remembers nameClass's answers in two bits each; zero means not yet asked.
var nameClasses [0x10000 / 16]atomic.Uint32

// nameClass classifies a character beyond ASCII as XML 1.0's fourth edition does. The fifth allows more, but expat and
// encoding/xml do not. The latter has the tables and does not export them, so it is asked, once for each character.
func nameClass(r rune) class {
	if r > 0xFFFF {
		return 0
	}
	word, shift := &nameClasses[r/16], r%16*2
	answer := word.Load() >> shift & 3
	if answer == 0 {
		answer = 1
		for _, tag := range []string{"<a" + string(r) + "/>", "<" + string(r) + "/>"} {
			if _, err := xml.NewDecoder(strings.NewReader(tag)).RawToken(); err != nil {
				break
			}
			answer++
		}
		word.Or(answer << shift)
	}
	return [...]class{2: nameChar, 3: nameChar | nameStart}[answer]
}
