package transfer

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	maxLineBytes  = 64 << 10
	maxCellLines  = 20 // how many lines a quoted cell may span
	csvDelimiters = ",;\t|"
)

var (
	errOpenQuote  = errors.New("a quotation mark is never closed")
	errAfterQuote = errors.New("there is text after a closing quotation mark; write a mark that is part of the text twice")
)

// rowReader splits CSV (RFC 4180). With encoding/csv one stray quotation mark would swallow the rest of the file,
// into memory and out of the import; here it costs one row.
type rowReader struct {
	lines     *bufio.Scanner
	ahead     []string // lines that were read in search of a closing mark
	line      int      // the last one consumed
	delimiter string
}

type row struct {
	line  int
	cells []cell
	err   error
}

type cell struct {
	text   string
	quoted bool
}

func newRowReader(text io.Reader, delimiter string) *rowReader {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxLineBytes)
	return &rowReader{lines: lines, delimiter: delimiter}
}

func (r *rowReader) peek(i int) bool {
	if i == len(r.ahead) && r.lines.Scan() {
		r.ahead = append(r.ahead, r.lines.Text())
	}
	return i < len(r.ahead)
}

// rows yields the rows that are not blank.
func (r *rowReader) rows(yield func(row) bool) {
	for r.peek(0) {
		next, used := row{line: r.line + 1}, 1
		next.cells, next.err = splitRow(r.ahead[0], r.delimiter)
		for n, err := 1, next.err; errors.Is(err, errOpenQuote) && n < maxCellLines && r.peek(n); n++ {
			var cells []cell
			if cells, err = splitRow(strings.Join(r.ahead[:n+1], "\n"), r.delimiter); err == nil {
				next.cells, next.err, used = cells, nil, n+1
			}
		}
		r.ahead = slices.Delete(r.ahead, 0, used)
		r.line += used
		for len(next.cells) > 0 && trim(next.cells[len(next.cells)-1].text) == "" && !next.cells[len(next.cells)-1].quoted {
			next.cells = next.cells[:len(next.cells)-1] // spreadsheets pad rows to the widest
		}
		blank := next.err == nil && !slices.ContainsFunc(next.cells, func(c cell) bool { return trim(c.text) != "" })
		if !blank && !yield(next) {
			return
		}
	}
}

func (r *rowReader) err() error {
	if errors.Is(r.lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d KiB, so this is not a CSV file of accounts or contacts", r.line+1, maxLineBytes>>10)
	}
	return r.lines.Err()
}

// splitRow takes a quotation mark inside an unquoted cell as text, and allows spaces around a quoted one.
func splitRow(line, delimiter string) ([]cell, error) {
	var cells []cell
	for more := true; more; {
		var c cell
		var rest string
		if rest, c.quoted = strings.CutPrefix(strings.TrimLeft(line, " "), `"`); !c.quoted {
			c.text, line, more = strings.Cut(line, delimiter)
			cells = append(cells, c)
			continue
		}
		for {
			text, after, closed := strings.Cut(rest, `"`)
			if !closed {
				return nil, errOpenQuote
			}
			c.text += text
			var doubled bool
			if rest, doubled = strings.CutPrefix(after, `"`); !doubled {
				break
			}
			c.text += `"`
		}
		if rest, line, more = strings.Cut(rest, delimiter); trim(rest) != "" {
			return nil, errAfterQuote
		}
		cells = append(cells, c)
	}
	return cells, nil
}
