package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"xmppd/internal/limits"
)

const upgradeRequest = "GET /xmpp-websocket HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: keep-alive, Upgrade\r\n" +
	"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: xmpp\r\n\r\n"

func (r *rig) dialWebSocket(kind Kind, header http.Header) (net.Conn, error) {
	addr := r.listen(kind)
	dialer := ws.Dialer{
		Protocols: []string{"chat", "xmpp"}, TLSConfig: r.clientTLS(), Header: ws.HandshakeHeaderHTTP(header),
		NetDial: func(context.Context, string, string) (net.Conn, error) { return r.dial(addr), nil },
	}
	dialer.TLSConfig.NextProtos = []string{"h2", "http/1.1"}
	scheme := map[Kind]string{WebSocket: "ws", SecureWebSocket: "wss"}[kind]
	c, _, handshake, err := dialer.Dial(context.Background(), scheme+"://"+addr+"/any/path")
	if err == nil {
		equal(r.t, "subprotocol", handshake.Protocol, "xmpp")
	}
	return c, err
}

func (r *rig) webSocket(kind Kind) (net.Conn, *echo) {
	c, err := r.dialWebSocket(kind, nil)
	must(r.t, err)
	return c, receive(r.t, r.accepted)
}

func fromClient(op ws.OpCode, final bool, payload string) string {
	return string(ws.MustCompileFrame(ws.MaskFrameWith(ws.NewFrame(op, final, []byte(payload)), [4]byte{1, 2, 3, 4})))
}

func fromServer(op ws.OpCode, payload string) string {
	return string(ws.MustCompileFrame(ws.NewFrame(op, true, []byte(payload))))
}

func status(code ws.StatusCode) string { return string(ws.NewCloseFrameBody(code, "")) }

func TestWebSocketConversation(t *testing.T) {
	for _, kind := range []Kind{WebSocket, SecureWebSocket} {
		r := start(t)
		c, h := r.webSocket(kind)
		h.do(h.conn.LoggedIn)
		equal(t, "secure", h.conn.Secure(), kind == SecureWebSocket)

		write(t, c, fromClient(ws.OpText, true, "<a/>")+fromClient(ws.OpText, true, "<b/>"))
		expect(t, c, fromServer(ws.OpText, "<a/>")+fromServer(ws.OpText, "<b/>"))
		for _, n := range []int{125, 126, 65535, 65536} { // where the header changes size
			write(t, c, fromClient(ws.OpText, true, large[:n]))
			expect(t, c, fromServer(ws.OpText, large[:n]))
		}
		// A character may straddle fragments, and a ping may come between them (RFC 6455 §5.4).
		write(t, trickle{c}, fromClient(ws.OpText, false, "caf\xc3")+fromClient(ws.OpPing, true, "hi")+
			fromClient(ws.OpContinuation, false, "")+fromClient(ws.OpContinuation, true, "\xa9"))
		expect(t, c, fromServer(ws.OpPong, "hi")+fromServer(ws.OpText, "café"))

		var holds bool
		h.do(func() { holds = h.conn.held != nil; h.conn.Probe() })
		equal(t, "an idle WebSocket holds a buffer", holds, false)
		expect(t, c, fromServer(ws.OpPing, ""))
		write(t, c, fromClient(ws.OpPong, true, "")+fromClient(ws.OpText, true, "quit")+fromClient(ws.OpText, true, "unread"))
		expectEnd(t, c, fromServer(ws.OpText, "bye")+fromServer(ws.OpClose, status(ws.StatusNormalClosure)))
		h.wantClosed(t, "asked")
	}
}

var lastFrames = []struct {
	name, frames, reason string
	status               ws.StatusCode
}{
	{"close", fromClient(ws.OpClose, true, status(ws.StatusGoingAway)), reasonEOF, ws.StatusGoingAway},
	{"service restart", fromClient(ws.OpClose, true, status(1012)), reasonEOF, 1012},
	{"try again later", fromClient(ws.OpClose, true, status(1013)+"soon"), reasonEOF, 1013},
	{"bad gateway", fromClient(ws.OpClose, true, status(1014)), reasonEOF, 1014},
	{"status that is never sent", fromClient(ws.OpClose, true, status(1015)), reasonWebSocket, ws.StatusProtocolError},
	{"reason that is not UTF-8", fromClient(ws.OpClose, true, status(1012)+"\xff"), reasonWebSocket, ws.StatusProtocolError},
	{"empty close", fromClient(ws.OpClose, true, ""), reasonEOF, ws.StatusNormalClosure},
	{"half a status", fromClient(ws.OpClose, true, "\x03"), reasonWebSocket, ws.StatusProtocolError},
	{"unmasked", fromServer(ws.OpText, "<a/>"), reasonWebSocket, ws.StatusProtocolError},
	{"binary", fromClient(ws.OpBinary, true, "<a/>"), reasonWebSocket, ws.StatusUnsupportedData},
	{"not UTF-8", fromClient(ws.OpText, true, "\xff"), reasonWebSocket, ws.StatusInvalidFramePayloadData},
	{"stray continuation", fromClient(ws.OpContinuation, true, "a"), reasonWebSocket, ws.StatusProtocolError},
	{"interleaved", fromClient(ws.OpText, false, "") + fromClient(ws.OpText, true, "b"), reasonWebSocket, ws.StatusProtocolError},
	{"long ping", fromClient(ws.OpPing, true, strings.Repeat("a", 126)), reasonWebSocket, ws.StatusProtocolError},
	{"negative length", "\x81\xff" + strings.Repeat("\xff", 12), reasonWebSocket, ws.StatusProtocolError},
}

func TestWebSocketCloses(t *testing.T) {
	r := start(t)
	for _, test := range lastFrames {
		t.Run(test.name, func(t *testing.T) {
			c, h := r.webSocket(WebSocket)
			write(t, c, test.frames)
			expectEnd(t, c, fromServer(ws.OpClose, status(test.status)))
			h.wantClosed(t, test.reason)
		})
	}
}

func TestWebSocketMessageLimits(t *testing.T) {
	r := start(t)
	for loggedIn, limit := range map[bool]int{false: limits.Default().StanzaBytesBeforeLogin, true: limits.Default().StanzaBytes} {
		for _, over := range []string{
			fromClient(ws.OpText, true, large[:limit+1])[:ws.MaxHeaderSize], // refused on sight of the header
			fromClient(ws.OpText, false, large[:limit]) + fromClient(ws.OpContinuation, true, "x"),
		} {
			c, h := r.webSocket(WebSocket)
			if loggedIn {
				h.do(h.conn.LoggedIn)
			}
			write(t, c, fromClient(ws.OpText, true, large[:limit]))
			expect(t, c, fromServer(ws.OpText, large[:limit]))
			write(t, c, over)
			expectEnd(t, c, fromServer(ws.OpText, "too large")+fromServer(ws.OpClose, status(ws.StatusMessageTooBig)))
			h.wantClosed(t, limitStanza)
		}
	}
}

func TestHalfSentFrameIsChargedToTheBudget(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.BufferBytes = 8000 })
	c, h := r.webSocket(WebSocket)
	write(t, c, fromClient(ws.OpText, true, large[:9000])[:8500])
	h.wantClosed(t, limitBuffers)
}

func TestUnreadPongsAreBounded(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.OutputBytes = 10_000 })
	c, h := r.webSocket(WebSocket)
	pings := []byte(strings.Repeat(fromClient(ws.OpPing, true, large[:125]), 1000))
	for sent := 0; sent < 64<<20; sent += len(pings) {
		if _, err := c.Write(pings); err != nil {
			break
		}
	}
	h.wantClosed(t, limitOutput)
}

func TestClientsOfALocalWebServerAreNotExempt(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.PendingPerAddress = 1 })
	header := http.Header{"X-Forwarded-For": {"192.0.2.1"}}
	_, err := r.dialWebSocket(WebSocket, header)
	must(t, err)
	equal(t, "address", receive(t, r.accepted).conn.Addr().String(), "127.0.0.1")
	if _, err := r.dialWebSocket(WebSocket, header); err == nil || !strings.Contains(err.Error(), "503") {
		t.Fatalf("got %v, want status 503", err)
	}
}

func withHostMeta(cfg *Config, _ *limits.Limits) {
	cfg.HostMeta = func(host, path string, secure bool) (string, []byte) {
		if path != "/.well-known/host-meta" {
			return "", nil
		}
		return "application/xrd+xml", fmt.Append(nil, host, " ", secure)
	}
}

func TestHostMeta(t *testing.T) { // XEP-0156
	r := start(t, withHostMeta)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: r.clientTLS()}, Timeout: patience}
	for scheme, kind := range map[string]Kind{"http": WebSocket, "https": SecureWebSocket} {
		addr := r.listen(kind)
		response, err := client.Get(scheme + "://" + addr + "/.well-known/host-meta?fresh")
		must(t, err)
		expectEnd(t, response.Body, fmt.Sprint(addr, " ", kind == SecureWebSocket))
		must(t, response.Body.Close())
		equal(t, "type", response.Header.Get("Content-Type"), "application/xrd+xml")
		equal(t, "CORS", response.Header.Get("Access-Control-Allow-Origin"), "*")
	}
	equal(t, "handlers", len(r.accepted), 0)
}

func TestHTTPStatuses(t *testing.T) {
	r := start(t, withHostMeta)
	addr := r.listen(SecureWebSocket)
	padded := func(n int) string {
		const before, after = "GET /.well-known/host-meta HTTP/1.1\r\nCookie: ", "\r\n\r\n"
		return before + large[:n-len(before+after)] + after
	}
	for request, want := range map[string]string{
		upgradeRequest: "101",
		strings.Replace(upgradeRequest, ": xmpp", ": chat", 1): "400",
		strings.Replace(upgradeRequest, ": 13", ": 8", 1):      "426",
		"GET /elsewhere HTTP/1.1\r\n\r\n":                      "404",
		"POST /http-bind HTTP/1.1\r\n\r\n":                     "405",
		"OPTIONS /.well-known/host-meta HTTP/1.1\r\n\r\n":      "204",
		"<stream:stream>":      "400",
		padded(maxRequest):     "200",
		padded(maxRequest + 1): "431",
	} {
		c := tls.Client(r.dial(addr), r.clientTLS())
		write(t, c, request)
		expect(t, c, "HTTP/1.1 "+want)
	}
}

// recorder notes the messages that it is given, and never answers.
type recorder struct{ messages *[]string }

func (r recorder) Read(data []byte) { *r.messages = append(*r.messages, string(data)) }
func (recorder) Flush(*Output)      {}
func (recorder) Timeout()           {}
func (recorder) Closed(string)      {}

// FuzzWebSocket checks that what is heard and said does not depend on where reads end, and that nothing panics or leaks.
// Run it with -fuzzminimizetime=1x: a real loop makes coverage vary, and minimising would take all the time.
func FuzzWebSocket(f *testing.F) {
	hello := fromClient(ws.OpText, false, "<a") + fromClient(ws.OpPing, true, "hi") + fromClient(ws.OpContinuation, true, "/>")
	for i, test := range lastFrames {
		f.Add([]byte(upgradeRequest), []byte(hello+test.frames), uint8(i))
	}
	f.Add([]byte("GET /.well-known/host-meta HTTP/1.1\r\nHost: a\r\n\r\n"), []byte{}, uint8(0))
	var messages []string
	r := start(f, withHostMeta, func(cfg *Config, l *limits.Limits) {
		l.StanzaBytesBeforeLogin = 300
		cfg.Accept = func(*Conn) Handler { return recorder{&messages} }
	})
	f.Fuzz(func(t *testing.T, request, frames []byte, step uint8) {
		play := func(step int) string {
			var said bytes.Buffer
			closed := make(chan bool)
			p := &Pipe{conn: Conn{loop: r.loops[0], kind: WebSocket}, receive: func(data []byte) { said.Write(data) }, closed: func() { close(closed) }}
			messages, p.conn.pipe = nil, p
			p.open()
			for chunk := range slices.Chunk(slices.Concat(request, frames), step) {
				p.Write(chunk)
			}
			p.conn.Post(func() { p.conn.Close("played") })
			<-closed
			return fmt.Sprintf("heard %q, said %q", messages, said.String())
		}
		equal(t, "in pieces", play(int(step)+1), play(readSize))
		equal(t, "panics", r.cfg.Metrics.Panics.Load(), 0)
		equal(t, "budget", r.cfg.Budget.Used(), 0)
	})
}
