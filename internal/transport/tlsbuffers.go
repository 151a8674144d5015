package transport

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"reflect"
	"unsafe"
)

// A tls.Conn keeps its input buffers at the largest size that they ever had, which is 18 KB after one full record, and
// has no way to let go of them (golang.org/issue/43563). This file reaches them by name. It touches no key or cipher
// state. If a new Go renames a field or changes its type, that field is left alone: connections work and cost more, and
// TestTLSFieldsAreFound fails.
var (
	tlsRawInput   = tlsField[bytes.Buffer]("rawInput") // the record being read, which is decrypted in place
	tlsInput      = tlsField[bytes.Reader]("input")    // its plaintext
	tlsHand       = tlsField[bytes.Buffer]("hand")     // handshake messages: the ClientHello, and later key updates
	tlsServerName = tlsField[string]("serverName")
	tlsExporter   = tlsField[func(string, []byte, int) ([]byte, error)]("ekm") // in TLS 1.2, holds the whole ClientHello
)

// tlsField returns the way to a field of tls.Conn, or nil if it has none of that name and type.
func tlsField[T any](name string) func(*tls.Conn) *T {
	field, found := reflect.TypeFor[tls.Conn]().FieldByName(name)
	if !found || len(field.Index) != 1 || field.Type != reflect.TypeFor[T]() {
		return nil
	}
	offset := field.Offset
	return func(session *tls.Conn) *T { return (*T)(unsafe.Add(unsafe.Pointer(session), offset)) }
}

// readBorrowing is session.Read with scratch for an input buffer. Scratch is lent empty and is taken back even after a
// panic, so that no connection sees what another left there.
func readBorrowing(session *tls.Conn, scratch, plaintext []byte) (int, error) {
	defer releaseBuffers(session)
	if tlsRawInput != nil && tlsInput != nil && tlsRawInput(session).Len() == 0 {
		*tlsRawInput(session) = *bytes.NewBuffer(scratch[:0])
	}
	return session.Read(plaintext)
}

// releaseBuffers leaves session with its own copy of what it has not read yet, which is nearly always nothing.
func releaseBuffers(session *tls.Conn) {
	if tlsRawInput != nil && tlsInput != nil {
		var unread []byte
		if tlsInput(session).Len() > 0 {
			unread, _ = io.ReadAll(tlsInput(session)) // a bytes.Reader cannot fail
		}
		tlsInput(session).Reset(unread)
		shrink(tlsRawInput(session))
	}
	if tlsHand != nil {
		shrink(tlsHand(session))
	}
}

func shrink(b *bytes.Buffer) { *b = *bytes.NewBuffer(append([]byte(nil), b.Bytes()...)) }

// forgetHello drops what session keeps of the ClientHello, whose size the client chose. Only a login needs it.
func forgetHello(session *tls.Conn) {
	if tlsServerName != nil {
		*tlsServerName(session) = ""
	}
	if tlsExporter != nil {
		*tlsExporter(session) = noExporter
	}
}

func noExporter(string, []byte, int) ([]byte, error) {
	return nil, errors.New("transport: keying material can be exported only before login")
}
