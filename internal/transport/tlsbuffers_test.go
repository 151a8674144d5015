package transport

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/gobwas/ws"
	"golang.org/x/sys/unix"
)

func TestTLSFieldsAreFound(t *testing.T) {
	if tlsRawInput == nil || tlsInput == nil || tlsHand == nil || tlsServerName == nil || tlsExporter == nil {
		t.Fatalf("tls.Conn has changed in %s, so each TLS user keeps up to 20 KB more: adapt tlsbuffers.go", runtime.Version())
	}
	equal(t, "a field of another type is left alone", tlsField[bytes.Reader]("rawInput") == nil, true)
	equal(t, "so is a missing one", tlsField[bytes.Buffer]("missing") == nil, true)
}

func TestTLSWorksWithoutAnyOneField(t *testing.T) {
	for name, lose := range map[string]func(*testing.T){
		"rawInput":   func(t *testing.T) { unset(t, &tlsRawInput) },
		"input":      func(t *testing.T) { unset(t, &tlsInput) },
		"hand":       func(t *testing.T) { unset(t, &tlsHand) },
		"serverName": func(t *testing.T) { unset(t, &tlsServerName) },
		"ekm":        func(t *testing.T) { unset(t, &tlsExporter) },
	} {
		t.Run(name, func(t *testing.T) {
			lose(t)
			interleave(t)
		})
	}
}

func unset[T any](t *testing.T, field *func(*tls.Conn) *T) {
	was := *field
	*field = nil
	t.Cleanup(func() { *field = was })
}

// withheld is a connection that, once told to, keeps what is written for the test to send.
type withheld struct {
	net.Conn
	holding bool
	unsent  bytes.Buffer
}

func (c *withheld) Write(p []byte) (int, error) {
	if c.holding {
		return c.unsent.Write(p)
	}
	return c.Conn.Write(p)
}

// feed gives the server's end one read, and then spoils the buffers that its loop lends.
func (h *echo) feed(data []byte) {
	h.do(func() {
		h.conn.received(data)
		for _, scratch := range [][]byte{h.conn.loop.incoming, h.conn.loop.plaintext} {
			copy(scratch, strings.Repeat("!", len(scratch)))
		}
	})
}

func TestConnectionsOfOneLoopGetOnlyTheirOwnBytes(t *testing.T) { interleave(t) }

// interleave has clients of each version and kind of cipher send records at once, cut at random places.
func interleave(t *testing.T) {
	type client struct {
		*tls.Conn
		wire   *withheld
		server *echo
		want   string
	}
	r, random := start(t), rand.New(rand.NewPCG(1, 2))
	addr := r.listen(DirectTLS)
	var clients []*client
	for _, suite := range []uint16{
		0, 0, tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
	} {
		config := r.clientTLS()
		if config.DynamicRecordSizingDisabled = true; suite != 0 {
			config.MaxVersion, config.CipherSuites = tls.VersionTLS12, []uint16{suite}
		}
		c := &client{wire: &withheld{Conn: r.dial(addr)}}
		c.Conn = tls.Client(c.wire, config)
		roundTrip(t, c, "hello")
		c.server, c.wire.holding = receive(t, r.accepted), true
		c.server.do(c.server.conn.LoggedIn)
		clients = append(clients, c)
	}
	for range 10 {
		for i, c := range clients {
			c.want = ""
			for _, size := range []int{1 + random.IntN(300), maxPlaintext, 1 + random.IntN(maxPlaintext)} {
				text := make([]byte, size)
				for at := range text {
					text[at] = byte(0x80 + i<<4 + random.IntN(16)) // no two clients have a byte in common
				}
				write(t, c, string(text))
				c.want += string(text)
			}
		}
		for busy := true; busy; {
			busy = false
			for _, c := range clients {
				c.server.feed(c.wire.unsent.Next(1 + random.IntN(1<<random.IntN(16))))
				busy = busy || c.wire.unsent.Len() > 0
			}
		}
		for _, c := range clients {
			expect(t, c, c.want)
		}
	}
}

// plaintext is never shorter than a record today. If crypto/tls ever leaves some unread, it must not be in the scratch.
func TestUnreadPlaintextLeavesTheLentBuffer(t *testing.T) {
	r := start(t)
	wire := &withheld{Conn: r.dial(r.listen(DirectTLS))}
	c := tls.Client(wire, r.clientTLS())
	roundTrip(t, c, "hello")
	wire.holding = true
	write(t, c, "mine alone")
	h, got := receive(t, r.accepted), make([]byte, 10)
	h.do(func() {
		layer, scratch := h.conn.tls, make([]byte, maxRecord)
		layer.record = wire.unsent.Bytes()
		_, _ = readBorrowing(layer.session, scratch, got[:4])
		clear(scratch)
		_, _ = readBorrowing(layer.session, scratch, got[4:])
	})
	equal(t, "plaintext", string(got), "mine alone")
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // a sync.Pool takes two to empty
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// descriptor keeps a client's connection open with none of its memory.
func descriptor(t testing.TB, c net.Conn) (fd int) {
	raw, err := c.(*net.TCPConn).SyscallConn()
	must(t, err)
	must(t, raw.Control(func(original uintptr) { fd, err = unix.Dup(int(original)) }))
	must(t, err)
	return fd
}

// This weighs the heap, so it also fails if a new Go keeps a buffer in a place that tlsbuffers.go does not know.
func TestIdleConnectionKeepsNothingOfItsTraffic(t *testing.T) {
	const conns, slack = 200, 500
	for _, test := range []struct {
		name    string
		kind    Kind
		version uint16
		most    int
	}{
		{"TCP", TCP, 0, 500},
		{"WebSocket", WebSocket, 0, 500},
		{"TLS 1.2", DirectTLS, tls.VersionTLS12, 3500},
		{"TLS 1.3", DirectTLS, tls.VersionTLS13, 3500},
		{"WebSocket over TLS", SecureWebSocket, tls.VersionTLS13, 3500},
	} {
		t.Run(test.name, func(t *testing.T) {
			r := start(t, mirrors)
			addr := r.listen(test.kind)
			connect := func(config *tls.Config, text string) {
				raw, err := net.Dial("tcp", addr)
				must(t, err)
				defer raw.Close()
				c := raw
				if test.version != 0 {
					c = tls.Client(raw, config)
				}
				if test.kind == WebSocket || test.kind == SecureWebSocket {
					echoInFragments(t, c, text)
				} else {
					roundTrip(t, c, text)
				}
				fd := descriptor(t, raw)
				t.Cleanup(func() { _ = unix.Close(fd) })
			}
			weigh := func(config *tls.Config, text string) int {
				connect(config, text) // the loop's own buffers grow once
				before := liveHeap()
				for range conns {
					connect(config, text)
				}
				return (liveHeap() - before) / conns
			}

			modest := r.clientTLS()
			modest.MaxVersion, modest.CurvePreferences = test.version, []tls.CurveID{tls.X25519}
			lavish := r.clientTLS() // with ML-KEM, a hello of 10 KB and full records
			lavish.MaxVersion, lavish.DynamicRecordSizingDisabled = test.version, true
			lavish.NextProtos = []string{"xmpp-client", "http/1.1"}
			for i := range 40 {
				lavish.NextProtos = append(lavish.NextProtos, fmt.Sprintf("%0200d", i))
			}
			little, much := weigh(modest, "hi"), weigh(lavish, large[:40_000])
			t.Logf("%d bytes after little traffic, %d after much", little, much)
			if much > little+slack || little > test.most+slack {
				t.Errorf("with %s a connection keeps too much: want at most %d bytes for both", runtime.Version(), test.most)
			}
		})
	}
}

func echoInFragments(t *testing.T, c io.ReadWriter, text string) {
	write(t, c, upgradeRequest)
	_, err := c.Read(make([]byte, 1024))
	must(t, err)
	write(t, c, fromClient(ws.OpText, true, "login"))
	expect(t, c, fromServer(ws.OpText, "login"))
	write(t, c, fromClient(ws.OpText, false, text[:1])+fromClient(ws.OpContinuation, true, text[1:]))
	expect(t, c, fromServer(ws.OpText, text))
}
