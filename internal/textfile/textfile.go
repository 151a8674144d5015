// Package textfile reads text as editors, spreadsheets and shells really save it, and yields UTF-8 with "\n" line
// ends and no byte-order mark. Where the bytes could mean two things it fails and shows both: a wrong guess would
// change somebody's password.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// ErrAmbiguous is wrapped by the error for text whose code page cannot be told from its bytes.
var ErrAmbiguous = errors.New("save it as UTF-8")

// Decode returns a small file as text. Errors name the line but never quote it, since it may be a password.
func Decode(data []byte) (string, error) {
	r, err := open(bytes.NewReader(data), "", false)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	if err != nil {
		return "", err
	}
	return string(text), nil
}

// Reader decodes a stream in constant memory.
type Reader struct {
	io.Reader
	check *checker
}

// NewReader decodes r. The name of an encoding, such as "windows-1251", may be empty; a byte-order mark overrules it.
// An error about an ambiguous code page shows how the doubtful letters read in the likely ones.
func NewReader(r io.Reader, name string) (*Reader, error) { return open(r, name, true) }

// Guessed reports whether any of the text so far was not UTF-8, and was read as Windows-1252.
func (r *Reader) Guessed() bool { return r.check.seen == seenCodePage }

func open(r io.Reader, name string, quote bool) (*Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(4096)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	named, err := lookUp(name)
	if err != nil {
		return nil, err
	}
	enc := marked(head)
	if enc == nil {
		enc = named
	}
	if enc == nil {
		enc = unmarkedUTF16(head)
	}
	check := &checker{line: 1, quote: quote}
	r = in
	if enc != nil {
		check.seen = seenUTF8
	}
	if enc != nil && enc != unicode.UTF8 {
		check.transcoded = true
		r = enc.NewDecoder().Reader(in)
	}
	return &Reader{Reader: transform.NewReader(r, check), check: check}, nil
}

func lookUp(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	if enc, err := htmlindex.Get(name); err == nil {
		return enc, nil
	}
	if enc, err := ianaindex.IANA.Encoding(name); err == nil && enc != nil {
		return enc, nil
	}
	return nil, fmt.Errorf("unknown encoding %q: use a name such as utf-8, windows-1252, windows-1251, cp850 or macintosh", name)
}

// marked returns the encoding that a byte-order mark names. The mark itself is dropped after decoding.
func marked(head []byte) encoding.Encoding {
	switch s := string(head[:min(len(head), 4)]); {
	case strings.HasPrefix(s, "\xef\xbb\xbf"):
		return unicode.UTF8
	case s == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case s == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(s, "\xff\xfe"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case strings.HasPrefix(s, "\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// unmarkedUTF16 knows UTF-16 by the high bytes of its ASCII, Greek and Cyrillic, which other text never holds.
func unmarkedUTF16(head []byte) encoding.Encoding {
	if len(head)%2 != 0 {
		return nil
	}
	var low [2]int
	for i, b := range head {
		if b < 7 {
			low[i%2]++
		}
	}
	enough := max(1, len(head)/16)
	switch {
	case low[1] >= enough && low[1] > 4*low[0]:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case low[0] >= enough && low[0] > 4*low[1]:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
