package xmlstream

import (
	"bytes"
	"unicode/utf8"
)

func (t *Tree) beginReference() {
	t.pos++
	t.outer, t.state, t.mark = t.state, inReference, t.pos
}

func (t *Tree) scanReference() *Error {
	for t.skip(nameChar) {
		c := t.doc[t.pos]
		if c == '#' && t.pos == t.mark || c == ':' || c >= utf8.RuneSelf {
			t.pos++
			continue
		}
		name := t.doc[t.mark:t.pos]
		switch {
		case c != ';' || len(name) == 0:
			return malformed("& does not begin a reference")
		case isChar(referent(name)):
			t.pos++
			t.state = t.outer
			return nil
		case t.startsName(t.mark):
			return restricted("entities other than the five predefined ones")
		}
		return malformed("a reference is not to a character that XML allows")
	}
	return nil
}

// referent is the character that &name; stands for, or 0.
func referent(name []byte) rune {
	switch string(name) {
	case "lt":
		return '<'
	case "gt":
		return '>'
	case "amp":
		return '&'
	case "apos":
		return '\''
	case "quot":
		return '"'
	}
	if name[0] != '#' {
		return 0
	}
	digits, base := name[1:], rune(10)
	if len(digits) > 0 && digits[0] == 'x' {
		digits, base = digits[1:], 16
	}
	var r rune
	for _, c := range digits {
		digit := base
		if c >= '0' && c <= '9' {
			digit = rune(c - '0')
		} else if lower := c | 0x20; lower >= 'a' && lower <= 'f' {
			digit = rune(lower-'a') + 10
		}
		if r = r*base + digit; digit >= base || r > utf8.MaxRune {
			return 0
		}
	}
	return r
}

// A setting is where characters stand, which decides how they are decoded.
type setting uint8

const (
	asText setting = iota
	asValue
	asCDATA
)

// appendDecoded decodes XML that has been checked and holds no tags: it replaces references, unwraps CDATA
// sections, and normalises line ends and attribute values (XML 1.0 §2.11, §3.3.3).
func appendDecoded(dst, raw []byte, where setting) []byte {
	for i := 0; i < len(raw); i++ {
		switch c := raw[i]; {
		case c == '&' && where != asCDATA:
			end := i + bytes.IndexByte(raw[i:], ';')
			dst = utf8.AppendRune(dst, referent(raw[i+1:end]))
			i = end
		case c == '<' && where == asText:
			i += len(cdataStart)
			end := i + bytes.Index(raw[i:], []byte(cdataEnd))
			dst = appendDecoded(dst, raw[i:end], asCDATA)
			i = end + len(cdataEnd) - 1
		case c == '\r' && i+1 < len(raw) && raw[i+1] == '\n':
		case where == asValue && classes[c]&space != 0:
			dst = append(dst, ' ')
		case c == '\r':
			dst = append(dst, '\n')
		default:
			dst = append(dst, c)
		}
	}
	return dst
}
