package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"
)

const (
	recordHeader  = 5
	maxPlaintext  = 1 << 14
	maxRecord     = recordHeader + maxPlaintext + 2048 // RFC 5246 §6.2.3
	recordTypeMin = 20                                 // change_cipher_spec
	recordTypeMax = 23                                 // application_data
	// tlsStateCost is about what an established tls.Conn holds. It is charged to the budget until login.
	tlsStateCost = 4 << 10
	// maxBarren bounds the bytes of consecutive records that carry no data, which crypto/tls may be piling up as a
	// handshake message.
	maxBarren = 2 << 10
)

// tlsLayer drives a tls.Conn, to which it is the net.Conn. A goroutine runs the handshake, and the loop everything after.
//
// It is given whole records, one at a time, so that it needs no buffer between reads (see tlsbuffers.go). A part of a
// record waits in held.
type tlsLayer struct {
	conn        *Conn
	session     *tls.Conn // nil until the first record has come
	leaf        *x509.Certificate
	handshake   *handshake // while its goroutine runs
	record      []byte     // what session has yet to read of the current record
	charged     int32      // to the budget
	barren      uint16
	established bool
}

// tlsScratch is what the TLS connections of a loop share.
type tlsScratch struct{ incoming, plaintext, ciphertext []byte }

// Named is a Handler that knows which server its client wants. After StartTLS, that stands in for an SNI that is missing
// or that no certificate has. It is asked once, as the handshake begins, so that no connection has to keep it.
type Named interface{ ServerName() string }

// StartTLS calls Flush once more in the clear, and then expects a handshake. The next Read is of decrypted bytes: the
// handler must discard the rest of the current one (RFC 6120 §5.4.3.3).
func (c *Conn) StartTLS() {
	if c.phase != open || c.tls != nil || c.WebSocket() || c.is(startingTLS) {
		return
	}
	c.flags |= startingTLS
	c.Post(func() {
		if c.phase == open {
			c.flush(true)
			c.flags &^= startingTLS
			c.tls = &tlsLayer{conn: c}
		}
	})
}

// Secure reports whether a TLS handshake has been completed.
func (c *Conn) Secure() bool { return c.tls != nil && c.tls.established }

// TLS returns the state of a secure connection, and the certificate that its client knows the server by. The
// server name and the exporter last only until login.
func (c *Conn) TLS() (state tls.ConnectionState, leaf *x509.Certificate, ok bool) {
	if !c.Secure() {
		return state, nil, false
	}
	return c.tls.session.ConnectionState(), c.tls.leaf, true
}

// recordSize is the length of the record that data begins with: 0 if not all of it is there, -1 if it is no record.
func recordSize(data []byte) int {
	if len(data) > 0 && (data[0] < recordTypeMin || data[0] > recordTypeMax) {
		return -1
	}
	if len(data) < recordHeader {
		return 0
	}
	switch n := recordHeader + int(binary.BigEndian.Uint16(data[3:])); {
	case n > maxRecord:
		return -1
	case n > len(data):
		return 0
	default:
		return n
	}
}

func (t *tlsLayer) received(data []byte) {
	c := t.conn
	data = c.resume(wireStage, data)
	for c.phase == open {
		n := recordSize(data)
		if n < 0 {
			t.fail(errors.New("the client sent something that is not TLS"))
		}
		if n <= 0 {
			break
		}
		if t.established {
			t.decrypt(data[:n])
		} else {
			t.shake(data[:n])
		}
		data = data[n:]
	}
	c.suspend(wireStage, data)
}

func (t *tlsLayer) decrypt(record []byte) {
	c, l := t.conn, t.conn.loop
	if l.plaintext == nil {
		// A bytes.Buffer grows unless it has MinRead to spare.
		l.incoming, l.plaintext = make([]byte, maxRecord+bytes.MinRead), make([]byte, maxPlaintext)
	}
	t.record = record
	n, err := readBorrowing(t.session, l.incoming, l.plaintext)
	t.record = nil
	t.writeOut() // an alert, or the answer to a key update
	switch {
	case n > 0:
		t.barren = 0
		c.deliver(l.plaintext[:n])
	case errors.Is(err, io.EOF):
		c.Close(reasonEOF)
	case !errors.Is(err, errNoInput):
		t.fail(err)
	default:
		if t.barren += uint16(len(record)); t.barren > maxBarren {
			t.fail(errors.New("too many records without data"))
		}
	}
}

func (t *tlsLayer) send(data []byte) {
	if len(data) == 0 || !t.conn.canSend() {
		return
	}
	if t.conn.is(loggedIn) { // here, since every login is answered
		forgetHello(t.session)
	}
	_, err := t.session.Write(data)
	t.writeOut()
	if err != nil {
		t.fail(err)
	}
}

func (t *tlsLayer) closeNotify() {
	_ = t.session.CloseWrite()
	t.writeOut()
}

func (t *tlsLayer) writeOut() {
	l := t.conn.loop
	t.conn.write(l.ciphertext)
	l.ciphertext = l.ciphertext[:0]
}

func (t *tlsLayer) fail(err error) {
	t.conn.loop.engine.cfg.Log.Debug("TLS failed", "address", t.conn.Addr(), "error", err)
	t.conn.Abort(reasonTLS)
}

// errNoInput is temporary, the one kind of read error after which tls.Conn can go on.
var errNoInput net.Error = noInput{}

type noInput struct{}

func (noInput) Error() string   { return "no more input for now" }
func (noInput) Timeout() bool   { return true }
func (noInput) Temporary() bool { return true }

// Read implements net.Conn for session.
func (t *tlsLayer) Read(p []byte) (int, error) {
	if len(t.record) == 0 {
		if t.handshake == nil {
			return 0, errNoInput
		}
		var err error
		if t.record, err = t.handshake.nextRecord(); err != nil {
			return 0, err
		}
	}
	n := copy(p, t.record)
	t.record = t.record[n:]
	return n, nil
}

// Write implements net.Conn for session. It takes everything, since tls.Conn never recovers from a write error.
func (t *tlsLayer) Write(p []byte) (int, error) {
	if h := t.handshake; h != nil {
		h.flight = append(h.flight, p...)
	} else {
		t.conn.loop.ciphertext = append(t.conn.loop.ciphertext, p...)
	}
	return len(p), nil
}

// The rest of net.Conn is the business of Conn.

func (*tlsLayer) Close() error                     { return nil }
func (*tlsLayer) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*tlsLayer) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*tlsLayer) SetDeadline(time.Time) error      { return nil }
func (*tlsLayer) SetReadDeadline(time.Time) error  { return nil }
func (*tlsLayer) SetWriteDeadline(time.Time) error { return nil }
