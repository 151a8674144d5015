// Package wire encodes what nodes send each other: fields in a fixed order, as varints and counted bytes.
// A reader ignores fields after those that it knows, so a later release may add some at the end.
package wire

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that a message ended early, or held a value that it cannot hold.
var ErrMalformed = errors.New("malformed message from another node")

// Writer is a message being built.
type Writer []byte

// Uint appends a number.
func (w Writer) Uint(n uint64) Writer { return binary.AppendUvarint(w, n) }

// Count appends the length of a list.
func (w Writer) Count(n int) Writer { return w.Uint(uint64(n)) }

// Bool appends a truth value.
func (w Writer) Bool(b bool) Writer {
	if b {
		return append(w, 1)
	}
	return append(w, 0)
}

// Text appends a string.
func (w Writer) Text(s string) Writer { return append(w.Count(len(s)), s...) }

// Bytes appends bytes.
func (w Writer) Bytes(b []byte) Writer { return append(w.Count(len(b)), b...) }

// Reader takes a message apart. After a failure it gives zero values, so check Err once, before acting.
type Reader struct {
	Rest []byte
	Err  error
}

// Fail marks the message as malformed.
func (r *Reader) Fail() { r.Rest, r.Err = nil, ErrMalformed }

// Uint reads a number.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.Rest)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.Rest = r.Rest[size:]
	return n
}

// Count reads the length of a list. It cannot exceed what is left of the message, so it is safe to loop over.
func (r *Reader) Count() int {
	n := r.Uint()
	if n > uint64(len(r.Rest)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bool reads a truth value.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Bytes reads bytes, which it borrows.
func (r *Reader) Bytes() []byte {
	n := r.Count()
	b := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return b
}

// Text reads a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// AppendList appends items, each as add writes it.
func AppendList[T any](w Writer, items []T, add func(Writer, T) Writer) Writer {
	w = w.Count(len(items))
	for _, item := range items {
		w = add(w, item)
	}
	return w
}

// List reads what AppendList wrote.
func List[T any](r *Reader, read func(*Reader) T) (items []T) {
	for n := r.Count(); n > 0 && r.Err == nil; n-- {
		items = append(items, read(r))
	}
	return items
}
