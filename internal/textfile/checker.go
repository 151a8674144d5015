package textfile

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

// What the bytes above ASCII have turned out to be.
const (
	seenNothing = iota
	seenUTF8
	seenCodePage
)

const (
	byteOrderMark = '\ufeff'
	endOfFileMark = 0x1a // DOS tools end a file with it
	maxRun        = 64   // how many bytes above ASCII are judged together
)

// checker is the last step of decoding: it settles line ends, and tells UTF-8 from a code page.
type checker struct {
	transform.NopResetter
	line       int
	seen       int
	last       byte // the byte before the next one
	transcoded bool // a decoder came first, which writes U+FFFD for what it cannot read
	quote      bool // errors may show the text
}

// Transform implements transform.Transformer.
func (c *checker) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if len(dst)-written < 3*maxRun {
			return written, read, transform.ErrShortDst
		}
		b, rest := src[read], src[read:]
		if (b >= utf8.RuneSelf || b == endOfFileMark) && len(rest) <= maxRun && !atEOF {
			return written, read, transform.ErrShortSrc
		}
		size := 1
		switch {
		case b >= utf8.RuneSelf:
			var out []byte
			if out, size, err = c.beyondASCII(dst[:written], rest); err != nil {
				return written, read, fmt.Errorf("line %d %w", c.line, err)
			}
			written = len(out)
		case b == 0:
			return written, read, fmt.Errorf("line %d holds a zero byte: this is not a text file, or it mixes UTF-16 with other text", c.line)
		case b == '\n' && c.last == '\r', b == endOfFileMark && len(rest) == 1:
		case b == '\n' || b == '\r':
			c.line++
			dst[written] = '\n'
			written++
		default:
			dst[written] = b
			written++
		}
		read += size
		c.last = src[read-1]
	}
	return written, read, nil
}

// beyondASCII appends the text that starts src to dst, and returns how many bytes that took.
func (c *checker) beyondASCII(dst, src []byte) ([]byte, int, error) {
	r, size := utf8.DecodeRune(src)
	switch {
	case size > 1 && c.seen == seenCodePage, size == 1 && c.seen == seenUTF8:
		return nil, 0, fmt.Errorf("mixes UTF-8 with another encoding, or is cut short; %w", ErrAmbiguous)
	case r == utf8.RuneError && c.transcoded:
		return nil, 0, fmt.Errorf("is damaged, or is not in the encoding that was named or marked; %w", ErrAmbiguous)
	case size > 1:
		c.seen = seenUTF8
		// Files that were joined have a mark at the start of a later line too.
		if r == byteOrderMark && (c.last == 0 || c.last == '\n' || c.last == '\r' || c.last == 0xbf && c.line == 1) {
			return dst, size, nil
		}
		return append(dst, src[:size]...), size, nil
	}
	for size < min(len(src), maxRun) && src[size] >= utf8.RuneSelf {
		size++
	}
	run, next := src[:size], byte(0)
	if size < len(src) {
		next = src[size]
	}
	if !western(c.last, run, next) {
		return nil, 0, c.ambiguous(run)
	}
	c.seen = seenCodePage
	for _, b := range run {
		dst = utf8.AppendRune(dst, charmap.Windows1252.DecodeByte(b))
	}
	return dst, size, nil
}

// western reports whether run can only sensibly be Windows-1252: Central European Windows-1250 reads it alike, and
// its letters stand beside ASCII ones, as those of Cyrillic, Greek and the other scripts do not.
func western(before byte, run []byte, after byte) bool {
	if len(run) > 2 {
		return false
	}
	for _, b := range run {
		r := charmap.Windows1252.DecodeByte(b)
		switch {
		case r != charmap.Windows1250.DecodeByte(b) || r == utf8.RuneError:
			return false
		case b < 0xa0: // DOS and the Macintosh keep their letters here
			if !strings.ContainsRune("€’", r) && (!strings.ContainsRune("“”–—…", r) || letter(before) && letter(after)) {
				return false
			}
		case unicode.IsLetter(r) && !letter(before) && !letter(after):
			return false
		}
	}
	return true
}

func letter(b byte) bool { return b|0x20 >= 'a' && b|0x20 <= 'z' }

func (c *checker) ambiguous(run []byte) error {
	var readings bytes.Buffer
	if c.quote {
		run = run[:min(len(run), 3)]
		fmt.Fprintf(&readings, " (the bytes % X are", run)
		for i, page := range []*charmap.Charmap{charmap.Windows1252, charmap.Windows1250, charmap.Windows1251} {
			text, _ := page.NewDecoder().Bytes(run) // a code page decodes any byte
			fmt.Fprintf(&readings, "%s %q in %s", []string{"", ",", " and"}[i], text, strings.ToLower(strings.ReplaceAll(page.String(), " ", "-")))
		}
		readings.WriteString(")")
	}
	return fmt.Errorf("is not UTF-8, and reads differently in different code pages%s; %w", &readings, ErrAmbiguous)
}
