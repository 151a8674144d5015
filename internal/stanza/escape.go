package stanza

import "strings"

// Text is written about as briefly as its sender could have spelled it, so that escaping amplifies nothing.

const cdataStart, cdataEnd = "<![CDATA[", "]]>"

// A parser would normalise white space in a value, and a carriage return anywhere (XML 1.0 §2.11, §3.3.3).
var (
	inText   = [256]string{'&': "&amp;", '<': "&lt;"}
	inSingle = [256]string{'&': "&amp;", '<': "&lt;", '\t': "&#9;", '\n': "&#10;", '\r': "&#13;", '\'': "&apos;"}
	inDouble = [256]string{'&': "&amp;", '<': "&lt;", '\t': "&#9;", '\n': "&#10;", '\r': "&#13;", '"': "&quot;"}
)

// AppendEscaped appends s as the whole text between two tags. s must be ValidText.
func AppendEscaped(dst []byte, s string) []byte {
	if !strings.Contains(s, "\r") && !strings.Contains(s, cdataEnd) {
		return appendRun(dst, s)
	}
	done := 0
	for i := range len(s) {
		switch { // what not even a CDATA section can hold
		case s[i] == '\r':
			dst, done = append(appendRun(dst, s[done:i]), "&#13;"...), i+1
		case s[i] == '>' && strings.HasSuffix(s[:i+1], cdataEnd):
			dst, done = append(appendRun(dst, s[done:i]), "&gt;"...), i+1
		}
	}
	return appendRun(dst, s[done:])
}

// appendRun uses a CDATA section (XML 1.0 §2.7) only where references would more than double the text.
func appendRun(dst []byte, s string) []byte {
	switch growth := strings.Count(s, "&")*len("amp;") + strings.Count(s, "<")*len("lt;"); {
	case growth == 0:
		return append(dst, s...)
	case growth <= len(s)+len(cdataStart+cdataEnd):
		return appendReplacing(dst, s, &inText)
	}
	return append(append(append(dst, cdataStart...), s...), cdataEnd...)
}

// AppendQuoted appends an attribute's value, in the kind of quotes that it holds fewer of. It must be ValidText.
func AppendQuoted(dst []byte, value string) []byte {
	quote, escapes := byte('\''), &inSingle
	if n := strings.Count(value, "'"); n > 0 && n > strings.Count(value, `"`) {
		quote, escapes = '"', &inDouble
	}
	return append(appendReplacing(append(dst, quote), value, escapes), quote)
}

func appendReplacing(dst []byte, s string, escapes *[256]string) []byte {
	done := 0
	for i := range len(s) {
		if e := escapes[s[i]]; e != "" {
			dst = append(append(dst, s[done:i]...), e...)
			done = i + 1
		}
	}
	return append(dst, s[done:]...)
}
