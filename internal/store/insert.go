package store

import (
	"slices"
	"strings"
)

// maxInsertBytes stays under a max_allowed_packet of 1 MiB even if every byte is escaped.
const maxInsertBytes = 400 << 10

// inserter gathers rows into multi-row statements. The last flush reports any error.
type inserter struct {
	t          *tx
	head, tail string
	row        string
	rows, size int
	values     args
}

func (t *tx) insert(table, columns string) *inserter {
	return &inserter{t: t, head: "INSERT INTO " + table + " (" + columns + ") VALUES ", row: marks(strings.Count(columns, ",") + 1)}
}

// replace is insert for rows that may be there.
func (t *tx) replace(table, columns string) *inserter {
	in := t.insert(table, columns)
	in.head = "REPLACE" + strings.TrimPrefix(in.head, "INSERT")
	return in
}

// expect makes room for some rows at once.
func (in *inserter) expect(rows int) {
	in.values = slices.Grow(in.values, min(rows*strings.Count(in.row, "?"), in.t.maxArgs))
}

func (in *inserter) add(values ...any) *inserter {
	size := 0
	for _, value := range values {
		size += 10
		switch v := value.(type) {
		case string:
			size += len(v)
		case []byte:
			size += len(v)
		}
	}
	if in.size+size > maxInsertBytes || len(in.values)+len(values) > in.t.maxArgs {
		_ = in.flush() // tx.failed keeps it
	}
	in.values = append(in.values, values...)
	in.rows++
	in.size += size
	return in
}

func (in *inserter) flush() error {
	if in.rows > 0 {
		_ = in.t.exec(in.head+strings.Repeat(in.row+",", in.rows-1)+in.row+in.tail, in.values...)
	}
	in.values, in.rows, in.size = in.values[:0], 0, 0
	return in.t.failed
}
