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
	errLongLine   = fmt.Errorf("the line is longer than %d KiB", maxLineBytes>>10)
	errAfterQuote = errors.New("there is text after a closing quotation mark; write a mark that is part of the text twice")
)

// rowReader splits CSV (RFC 4180). With encoding/csv one stray quotation mark would swallow the rest of the file,
// into memory and out of the import; here it costs one row.
type rowReader struct {
	lines     *bufio.Reader
	ended     error
	ahead     []string // lines that were read in search of a closing mark
	line      int      // the last one consumed
	delimiter string
}

type row struct {
	line  int
	cells []cell // with an error, those before it
	err   error
}

type cell struct {
	text   string
	quoted bool
}

func newRowReader(text io.Reader, delimiter string) *rowReader {
	return &rowReader{lines: bufio.NewReaderSize(text, maxLineBytes), delimiter: delimiter}
}

// peek keeps only the first maxLineBytes of a line.
func (r *rowReader) peek(i int) bool {
	if i == len(r.ahead) && r.ended == nil {
		data, err := r.lines.ReadSlice('\n')
		line := strings.TrimSuffix(string(data), "\n")
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = r.lines.ReadSlice('\n')
		}
		if r.ended = err; err == nil || errors.Is(err, io.EOF) {
			r.ahead = append(r.ahead, line)
		}
	}
	return i < len(r.ahead)
}

// rows yields the rows that are not blank.
func (r *rowReader) rows(yield func(row) bool) {
	for r.peek(0) {
		next, used := row{line: r.line + 1}, 1
		next.cells, next.err = splitRow(r.ahead[0], r.delimiter)
		if len(r.ahead[0]) == maxLineBytes {
			next.err = errLongLine
		}
		for n, err := 1, next.err; errors.Is(err, errOpenQuote) && n < maxCellLines && r.peek(n) && len(r.ahead[n]) < maxLineBytes; n++ {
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
	if errors.Is(r.ended, io.EOF) {
		return nil
	}
	return r.ended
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
				return cells, errOpenQuote
			}
			c.text += text
			var doubled bool
			if rest, doubled = strings.CutPrefix(after, `"`); !doubled {
				break
			}
			c.text += `"`
		}
		if rest, line, more = strings.Cut(rest, delimiter); trim(rest) != "" {
			return cells, errAfterQuote
		}
		cells = append(cells, c)
	}
	return cells, nil
}

// cellAt is empty for a column that the row lacks.
func cellAt(r row, i int) cell {
	if i < 0 || i >= len(r.cells) {
		return cell{}
	}
	return r.cells[i]
}

// fieldAt is the text of a cell without spaces around it. What a database writes for no value is empty.
func fieldAt(r row, i int) string {
	c := cellAt(r, i)
	if text := trim(c.text); c.quoted || text != "NULL" && text != `\N` {
		return text
	}
	return ""
}
