package textfile

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func encode(t *testing.T, enc encoding.Encoding, text string) string {
	t.Helper()
	out, err := enc.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestSavedFormsGiveTheSameText(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"UTF-8":           unicode.UTF8,
		"UTF-8 marked":    unicode.UTF8BOM,
		"UTF-16LE marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE marked": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"Windows-1252":    charmap.Windows1252,
	}
	for name, enc := range encodings {
		for _, want := range []string{"", "x", "café", strings.Repeat("Zoë Müller, Größe 5 €\n\n", 900)} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				saved := encode(t, enc, strings.ReplaceAll(want, "\n", end))
				if got, err := Decode([]byte(saved)); err != nil || got != want {
					t.Errorf("%s, %q: got %.40q, %v", name, end, got, err)
				}
				r, err := NewReader(iotest.OneByteReader(strings.NewReader(saved)), "")
				if err != nil {
					t.Fatal(err)
				}
				if got, err := io.ReadAll(r); err != nil || string(got) != want {
					t.Errorf("%s, %q, streamed: got %.40q, %v", name, end, got, err)
				}
			}
		}
	}
}

func TestCyrillicPasswordInUnmarkedUTF16(t *testing.T) {
	got, err := Decode([]byte(encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "пароль")))
	if err != nil || got != "пароль" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDoubtIsAnErrorThatNamesTheLine(t *testing.T) {
	for saved, want := range map[string]string{
		"a\r\n" + encode(t, charmap.Windows1251, "пароль"): "line 2 is not UTF-8",
		encode(t, charmap.Windows1250, "Dvořák"):           "line 1 is not UTF-8",
		encode(t, charmap.CodePage850, "Größe"):            "line 1 is not UTF-8",
		encode(t, charmap.Macintosh, "José"):               "line 1 is not UTF-8",
		"Zoë\n\nJos\xe9":                                   "line 3 mixes UTF-8",
		"Jos\xe9\nZoë":                                     "line 2 mixes UTF-8",
		"\xff\xfea\x00b":                                   "line 1 is damaged",
		"PK\x03\x04\x00\x00\x00":                           "not a text file",
	} {
		if got, err := Decode([]byte(saved)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestNamedEncodingSettlesDoubt(t *testing.T) {
	r, err := NewReader(strings.NewReader(encode(t, charmap.Windows1251, "пароль")), "cp1251")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(r); err != nil || string(got) != "пароль" || r.Guessed() {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := NewReader(strings.NewReader(""), "klingon"); err == nil {
		t.Error("an unknown encoding was accepted")
	}
}
