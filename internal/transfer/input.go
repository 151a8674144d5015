package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"

	"xmppd/internal/textfile"
)

var (
	declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']`)
	errReadBefore    = errors.New("it has been read already")
)

// input is an open file. Reading it through text moves the progress bar.
type input struct {
	*os.File
	name   string
	size   int64
	head   []byte
	done   *atomic.Int64
	weight int64 // of a byte
}

// openInput checks the kind of file before it opens it, since opening a pipe can block for ever.
func (im *importer) openInput(folder *os.Root, name string) (*input, error) {
	info, err := folder.Stat(name)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not an ordinary file")
	}
	file, err := folder.Open(name)
	if err != nil {
		return nil, err
	}
	head := make([]byte, 4096)
	n, err := file.ReadAt(head, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		file.Close()
		return nil, err
	}
	return &input{File: file, name: filepath.Join(folder.Name(), name), size: info.Size(), head: head[:n], done: &im.done, weight: 1}, nil
}

// openOnce refuses a file that this import has read, which also ends a cycle of includes.
func (im *importer) openOnce(folder *os.Root, name string) (*input, error) {
	in, err := im.openInput(folder, name)
	if err != nil {
		return nil, err
	}
	earlier, err := im.seen.claim("file:"+in.name, in.name)
	if err == nil && earlier != "" {
		err = errReadBefore
	}
	if err != nil {
		in.Close()
		return nil, err
	}
	return in, nil
}

// Read implements io.Reader.
func (in *input) Read(p []byte) (int, error) {
	n, err := in.File.Read(p)
	in.done.Add(int64(n) * in.weight)
	return n, err
}

// text decodes the file. An XML declaration that says UTF is not trusted, since editors leave it as it was.
func (in *input) text(encoding string) (*textfile.Reader, error) {
	if m := declaredEncoding.FindSubmatch(in.head); m != nil && encoding == "" && !strings.HasPrefix(strings.ToLower(string(m[1])), "utf") {
		encoding = string(m[1])
	}
	return textfile.NewReader(in, encoding)
}

// preview decodes the file without moving the progress bar.
func (in *input) preview(encoding string) (*textfile.Reader, error) {
	return textfile.NewReader(io.NewSectionReader(in.File, 0, in.size), encoding)
}

// ascii is the start of the file with all else removed, which is enough to tell its format in any encoding.
func (in *input) ascii() string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if r == 0 || r > '~' {
			return -1
		}
		return r
	}, string(in.head)))
}

// unreadable names a format that people mistake for one that can be imported.
func (in *input) unreadable() error {
	for magic, what := range map[string]string{
		"PK\x03\x04":       "a spreadsheet or a ZIP archive: save the sheet as CSV, or unpack the archive",
		"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
		"\x1f\x8b":         "compressed: unpack it with gunzip",
		"SQLite format 3":  "an SQLite database: have its server export it as XEP-0227",
		"-- MySQL dump":    "an SQL dump: load it into MySQL, and import its mysql:// URL",
		"-- MariaDB dump":  "an SQL dump: load it into MariaDB, and import its mysql:// URL",
	} {
		if bytes.HasPrefix(in.head, []byte(magic)) {
			return errors.New("it is " + what)
		}
	}
	if in.ascii() == "" && in.size <= int64(len(in.head)) {
		return errors.New("it is empty")
	}
	return nil
}

func withEncodingHint(err error) error {
	if errors.Is(err, textfile.ErrAmbiguous) {
		return fmt.Errorf("%w, or name its code page with --encoding", err)
	}
	return err
}

func (im *importer) noteEncoding(in *input, text *textfile.Reader) error {
	if !text.Guessed() {
		return nil
	}
	return im.warn(place{source: in.name}, "not UTF-8, so it was read as windows-1252")
}
