package transport

import (
	"crypto/tls"
	"io"
	"net"
	"testing"

	"github.com/gobwas/ws"
	"golang.org/x/sys/unix"

	"xmppd/internal/limits"
)

// mirror is the smallest handler that answers, so that what is measured is the transport.
type mirror struct {
	conn  *Conn
	reply []byte
}

func (m *mirror) Read(data []byte) {
	m.conn.LoggedIn()
	m.reply = append(m.reply, data...)
	m.conn.RequestFlush(true)
}

func (m *mirror) Flush(out *Output) { out.Buf, m.reply = append(out.Buf, m.reply...), nil }
func (*mirror) Timeout()            {}
func (*mirror) Closed(string)       {}

func mirrors(cfg *Config, _ *limits.Limits) {
	cfg.Accept = func(c *Conn) Handler { return &mirror{conn: c} }
}

var benchClients = []struct {
	name  string
	kind  Kind
	curve tls.CurveID
}{
	{"TCP", TCP, 0}, {"WebSocket", WebSocket, 0}, {"TLS-X25519", DirectTLS, tls.X25519}, {"TLS-MLKEM", DirectTLS, tls.X25519MLKEM768},
}

// BenchmarkIdleConnection reports the heap that a connection keeps after one stanza, with its 32-byte handler.
func BenchmarkIdleConnection(b *testing.B) {
	const conns = 1000
	for _, client := range benchClients {
		b.Run(client.name, func(b *testing.B) {
			r := start(b, mirrors)
			addr, config := r.listen(client.kind), r.clientTLS()
			config.CurvePreferences = []tls.CurveID{client.curve}
			// connect keeps only a descriptor of the client.
			connect := func() int {
				c, err := net.Dial("tcp", addr)
				must(b, err)
				defer c.Close()
				switch stanza := large[:300]; client.kind {
				case WebSocket:
					write(b, c, upgradeRequest)
					_, err = c.Read(make([]byte, 1024))
					must(b, err)
					write(b, c, fromClient(ws.OpText, true, stanza))
					expect(b, c, fromServer(ws.OpText, stanza))
				case DirectTLS:
					roundTrip(b, tls.Client(c, config), stanza)
				default:
					roundTrip(b, c, stanza)
				}
				return descriptor(b, c)
			}
			fds := make([]int, conns)
			for b.Loop() {
				before := liveHeap()
				for i := range fds {
					fds[i] = connect()
				}
				b.ReportMetric(float64(liveHeap()-before)/conns, "B/conn")
				for _, fd := range fds {
					must(b, unix.Close(fd))
				}
				await(b, "the connections to close", func() bool { return r.Stats().Connections == 0 })
			}
		})
	}
}

// BenchmarkRoundTrip includes the client's half.
func BenchmarkRoundTrip(b *testing.B) {
	for name, kind := range map[string]Kind{"TCP": TCP, "TLS": DirectTLS} {
		b.Run(name, func(b *testing.B) {
			r := start(b, mirrors)
			var c net.Conn = r.dial(r.listen(kind))
			if kind == DirectTLS {
				c = tls.Client(c, r.clientTLS())
			}
			stanza := []byte(large[:200])
			for b.Loop() {
				_, err := c.Write(stanza)
				must(b, err)
				_, err = io.ReadFull(c, stanza)
				must(b, err)
			}
		})
	}
}
