package transport

import (
	"crypto/tls"
	"net"
	"testing"

	"github.com/gobwas/ws"
	"golang.org/x/sys/unix"
)

func TestInputIsHandledBeforeAFailedWriteEndsTheConnection(t *testing.T) {
	for name, kind := range map[string]Kind{"TCP": TCP, "TLS": DirectTLS, "WebSocket": WebSocket, "WSS": SecureWebSocket} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			var c net.Conn
			var h *echo
			goodbye := "quit"
			if kind == WebSocket || kind == SecureWebSocket {
				c, h = r.webSocket(kind)
				goodbye = fromClient(ws.OpText, true, goodbye)
			} else {
				if c = r.dial(r.listen(kind)); kind == DirectTLS {
					c = tls.Client(c, r.clientTLS())
				}
				roundTrip(t, c, "hello")
				h = receive(t, r.accepted)
			}
			socket := c
			if secure, ok := c.(*tls.Conn); ok {
				socket = secure.NetConn()
			}
			h.do(func() { // on the loop, so that it reads nothing meanwhile
				_, _ = c.Write([]byte(goodbye))
				_ = socket.Close()
				for !h.conn.is(aborted) {
					h.conn.send([]byte("anyone there?"))
				}
			})
			h.wantClosed(t, "asked")
		})
	}
}

func TestInputIsHandledBeforeADeadPeerIsGivenUp(t *testing.T) {
	r := start(t)
	addr := r.listen(TCP)
	for input, reason := range map[string]string{"quit": "asked", "more": reasonDeadPeer} {
		c, h := r.connect(addr)
		h.do(func() { h.conn.Pause(true) })
		write(t, c, input)
		awaitUnread(t, h)
		h.do(func() { h.conn.failed(unix.ETIMEDOUT) })
		h.wantClosed(t, reason)
	}
}
