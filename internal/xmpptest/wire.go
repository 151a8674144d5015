package xmpptest

import (
	"bufio"
	"crypto/tls"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"time"

	"github.com/gobwas/ws/wsutil"
)

const nsFraming = "urn:ietf:params:xml:ns:xmpp-framing"

// ErrStreamClosed is the server's </stream:stream>, or <close/> on WebSocket.
var ErrStreamClosed = errors.New("the server closed the stream")

// Wire turns a connection into elements: an XML stream, or one element a message on WebSocket.
type Wire struct {
	// Conn is the connection, above TLS if there is any. A test may wrap it, or write bytes that Write would not.
	Conn net.Conn
	// Header is the server's last stream header.
	Header Element
	// Patience is how long a read may take.
	Patience time.Duration

	tcp       *net.TCPConn
	secure    *tls.Conn
	framed    bool
	component bool
	serial    int64
	in        *bufio.Reader
	decoder   *xml.Decoder
}

// DialWire is for a client that must outlive its server, and so cannot fail the test as a Client does.
func DialWire(addr string) (*Wire, error) { return dial(addr, nil) }

func dial(addr string, source net.Addr) (*Wire, error) {
	conn, err := (&net.Dialer{Timeout: Patience, LocalAddr: source}).Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	w := &Wire{Conn: conn, Patience: Patience, tcp: conn.(*net.TCPConn), serial: serials.Add(1)}
	w.in = bufio.NewReader(reader{w})
	return w, nil
}

// reader lets a test replace Conn under the buffer.
type reader struct{ w *Wire }

func (r reader) Read(p []byte) (int, error) { return r.w.Conn.Read(p) }

var stanzaStart = regexp.MustCompile(`^<(message|presence|iq)\b( xmlns=)?`)

// Write sends text as it is. On WebSocket it is one message, and a stanza gains its namespace (RFC 7395 §3.3.3).
func (w *Wire) Write(text string) error {
	_ = w.Conn.SetWriteDeadline(time.Now().Add(Patience))
	if !w.framed {
		_, err := io.WriteString(w.Conn, text)
		return err
	}
	if m := stanzaStart.FindStringSubmatch(text); m != nil && m[2] == "" {
		text = m[0] + " xmlns='" + nsClient + "'" + text[len(m[0]):]
	}
	return wsutil.WriteClientText(w.Conn, []byte(text))
}

// Drop ends the connection without a word, as a crashed client does.
func (w *Wire) Drop() { _ = w.tcp.Close() }

// Reset is Drop with a TCP reset, as from a client that closes its socket with input unread.
func (w *Wire) Reset() {
	_ = w.tcp.SetLinger(0)
	w.Drop()
}

// ShrinkBuffer keeps the kernel from hiding a reader that has stopped behind megabytes of buffer.
func (w *Wire) ShrinkBuffer() { _ = w.tcp.SetReadBuffer(64 << 10) }

// TLS describes the connection's encryption. It is zero in the clear.
func (w *Wire) TLS() tls.ConnectionState {
	if w.secure == nil {
		return tls.ConnectionState{}
	}
	return w.secure.ConnectionState()
}

// Buffered is where a test reads bytes or frames that are not XML.
func (w *Wire) Buffered() *bufio.Reader {
	_ = w.Conn.SetReadDeadline(time.Now().Add(w.Patience))
	return w.in
}

func (w *Wire) handshake(config *tls.Config) error {
	w.secure = tls.Client(w.Conn, config)
	w.Conn = w.secure
	_ = w.Conn.SetDeadline(time.Now().Add(Patience))
	return w.secure.Handshake()
}

// Receive returns the next top-level element. It keeps stream headers to itself.
func (w *Wire) Receive() (Element, error) {
	_ = w.Conn.SetReadDeadline(time.Now().Add(w.Patience))
	if w.framed {
		return w.readFrame()
	}
	if w.decoder == nil {
		w.decoder = xml.NewDecoder(w.in)
	}
	for {
		token, err := w.decoder.Token()
		if err != nil {
			return Element{}, err
		}
		switch token := token.(type) {
		case xml.EndElement:
			return Element{}, ErrStreamClosed
		case xml.StartElement:
			if token.Name != (xml.Name{Space: nsStream, Local: "stream"}) {
				e, err := readElement(w.decoder, token)
				return w.asClient(e), err
			}
			if w.Header, err = startOf(token); err != nil {
				return Element{}, err
			}
		}
	}
}

// readHeader is for a stream whose header is followed by nothing.
func (w *Wire) readHeader() error {
	w.decoder = xml.NewDecoder(w.Buffered())
	for {
		token, err := w.decoder.Token()
		if err != nil {
			return err
		}
		if start, ok := token.(xml.StartElement); ok {
			w.Header, err = startOf(start)
			return err
		}
	}
}

func (w *Wire) readFrame() (Element, error) {
	for {
		message, err := wsutil.ReadServerText(struct {
			io.Reader
			io.Writer
		}{w.in, w.Conn})
		if err != nil {
			return Element{}, err
		}
		e, err := parse(string(message))
		switch {
		case err == nil && e.NS == "": // RFC 7395 §3.3.3
			return e, fmt.Errorf("the message %.200s has no namespace", message)
		case err != nil || e.NS != nsFraming:
			return e, err
		case e.Name == "close":
			return Element{}, ErrStreamClosed
		}
		w.Header = e
	}
}
