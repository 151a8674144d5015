package account

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
)

// table is rows sorted by key and packed into a string: the width of an offset, each row's offset, then the rows.
// The first offset thus also gives their number. The empty string is an empty table.
type table string

type row struct {
	key   string
	state State
	value string
}

func compareRows(a, b row) int { return strings.Compare(a.key, b.key) }

func appendTable(dst []byte, rows []row) []byte {
	if len(rows) == 0 {
		return dst
	}
	slices.SortFunc(rows, compareRows)
	const widestOverhead = 7 // offset, state and key length
	size, width := 1, 2
	for _, r := range rows {
		size += widestOverhead + len(r.key) + len(r.value)
	}
	if size > math.MaxUint16 {
		width = 4
	}
	start := len(dst)
	dst = append(slices.Grow(dst, size), byte(width))
	dst = append(dst, make([]byte, width*len(rows))...)
	for i, r := range rows {
		for b := range width {
			dst[start+1+i*width+b] = byte((len(dst) - start) >> (8 * b))
		}
		dst = append(appendField(append(dst, byte(r.state)), r.key), r.value...)
	}
	return dst
}

func (t table) offset(i int) int {
	if t[0] == 2 {
		return int(t[1+2*i]) | int(t[2+2*i])<<8
	}
	return int(t[1+4*i]) | int(t[2+4*i])<<8 | int(t[3+4*i])<<16 | int(t[4+4*i])<<24
}

func (t table) len() int {
	if t == "" {
		return 0
	}
	return (t.offset(0) - 1) >> (t[0] / 2)
}

func (t table) at(i int) row {
	end := len(t)
	if i+1 < t.len() {
		end = t.offset(i + 1)
	}
	packed := string(t[t.offset(i):end])
	key, value := cutField(packed[1:])
	return row{key: key, state: State(packed[0]), value: value}
}

func (t table) find(key string) (row, bool) {
	for low, high := 0, t.len(); low < high; {
		middle := (low + high) / 2
		switch r := t.at(middle); strings.Compare(r.key, key) {
		case 0:
			return r, true
		case -1:
			low = middle + 1
		default:
			high = middle
		}
	}
	return row{}, false
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func cutField(s string) (field, rest string) {
	n, s := cutNumber(s)
	return s[:n], s[n:]
}

func cutNumber(s string) (n int, rest string) {
	for i := 0; ; i++ {
		n |= int(s[i]&0x7f) << (7 * i)
		if s[i] < 0x80 {
			return n, s[i+1:]
		}
	}
}
