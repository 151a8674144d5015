package transport

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/testenv"
)

func TestStartTLS(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(tls.VersionName(version), func(t *testing.T) {
			r := start(t)
			raw, h := r.connect(r.listen(TCP))
			write(t, raw, "starttls and some clear text") // RFC 6120 §5.4.3.3
			expect(t, raw, "proceed")
			h.do(func() { h.say("held for the handshake") })

			config := r.clientTLS()
			config.MaxVersion = version
			c := tls.Client(raw, config)
			expect(t, c, "held for the handshake")
			roundTrip(t, c, "hello")
			roundTrip(t, c, strings.Repeat("0123456789", 10_000))

			var server tls.ConnectionState
			h.do(func() { server, _, _ = h.conn.TLS() })
			client := c.ConnectionState()
			ours, err := server.ExportKeyingMaterial("EXPORTER-Channel-Binding", nil, 32)
			must(t, err)
			theirs, err := client.ExportKeyingMaterial("EXPORTER-Channel-Binding", nil, 32)
			must(t, err)
			equal(t, "channel binding", string(ours), string(theirs))
			equal(t, "version", server.Version, version)

			write(t, c, "quit")
			expectEnd(t, c, "bye")
			h.wantClosed(t, "asked")
		})
	}
}

func TestClearTextAfterProceedEndsTheConnection(t *testing.T) {
	r := start(t)
	c, h := r.connect(r.listen(TCP))
	write(t, c, "starttls")
	expect(t, c, "proceed")
	write(t, c, "<auth/>")
	expectEnd(t, c, "")
	h.wantClosed(t, reasonTLS)
}

// trickle writes one byte at a time.
type trickle struct{ net.Conn }

func (c trickle) Write(p []byte) (int, error) {
	for i := range p {
		if _, err := c.Conn.Write(p[i : i+1]); err != nil {
			return i, err
		}
	}
	return len(p), nil
}

func TestDirectTLS(t *testing.T) { // XEP-0368
	r := start(t)
	config := r.clientTLS()
	config.NextProtos = []string{"h2", "xmpp-client"}
	c := tls.Client(trickle{r.dial(r.listen(DirectTLS))}, config)
	roundTrip(t, c, "hello")
	equal(t, "ALPN", c.ConnectionState().NegotiatedProtocol, "xmpp-client")

	h := receive(t, r.accepted)
	h.do(h.conn.LoggedIn)
	equal(t, "budget used by an idle user", r.cfg.Budget.Used(), 0)
	must(t, c.CloseWrite())
	h.wantClosed(t, reasonEOF)
}

func TestOldTLSIsToldWhy(t *testing.T) {
	r := start(t)
	config := r.clientTLS()
	config.MinVersion, config.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	err := tls.Client(r.dial(r.listen(DirectTLS)), config).Handshake()
	if err == nil || !strings.Contains(err.Error(), "protocol version") {
		t.Fatalf("got %v, want the alert for the version", err)
	}
	r.awaitCloses(reasonTLS, 1)
}

func TestForgedRecordEndsTheConnection(t *testing.T) {
	r := start(t)
	raw := r.dial(r.listen(DirectTLS))
	roundTrip(t, tls.Client(raw, r.clientTLS()), "hello")
	write(t, raw, "\x17\x03\x03\x00\x20"+strings.Repeat("x", 32))
	receive(t, r.accepted).wantClosed(t, reasonTLS)
}

// helloOnly is a connection on which a client gets no further than its first flight.
type helloOnly struct {
	net.Conn
	sent bytes.Buffer
}

func (c *helloOnly) Write(p []byte) (int, error) { return c.sent.Write(p) }
func (c *helloOnly) Read([]byte) (int, error)    { return 0, io.EOF }

func (r *rig) clientHello() string {
	var c helloOnly
	_ = tls.Client(&c, r.clientTLS()).Handshake()
	return c.sent.String()
}

// stall starts a handshake and leaves it waiting. It reports whether the server answered.
func (r *rig) stall(addr, hello string) bool {
	c := r.dial(addr)
	write(r.t, c, hello)
	_, err := c.Read(make([]byte, 1))
	return err == nil
}

func TestStalledHandshakesHoldUpNobodyAndTimeOut(t *testing.T) {
	r := start(t)
	addr, hello, stalled := r.listen(DirectTLS), r.clientHello(), cap(r.cpu)+20
	write(t, r.dial(addr), hello[:len(hello)/2])
	for range stalled {
		equal(t, "answered", r.stall(addr, hello), true)
	}
	equal(t, "goroutines, of which half a hello has none", r.Stats().Handshakes, stalled)
	c := tls.Client(r.dial(addr), r.clientTLS())
	roundTrip(t, c, "hello")

	r.clock.Advance(limits.Default().LoginTimeout)
	r.awaitCloses(reasonTimeout, int64(stalled+1))
	await(t, "the goroutines to end", func() bool { return r.Stats().Handshakes == 0 })
	roundTrip(t, c, "still here")
}

func TestStalledHandshakesStayInTheBudgetAndMakeRoom(t *testing.T) {
	const budget = 400 << 10
	r := start(t, func(_ *Config, l *limits.Limits) { l.BufferBytes = budget })
	addr, hello := r.listen(DirectTLS), r.clientHello()
	for n := 0; r.stall(addr, hello); n++ {
		if n > budget/handshakeCost {
			t.Fatalf("%d handshakes in a budget of %d bytes", n, budget)
		}
	}
	equal(t, "refusals", r.limited(limitBuffers), 1)

	r.clock.Advance(stalledAfter)
	roundTrip(t, tls.Client(r.dial(addr), r.clientTLS()), "hello")
}

func TestHandshakeThatWaitsTooLongForAProcessorIsShed(t *testing.T) {
	r := start(t, func(_ *Config, l *limits.Limits) { l.QueueTimeout = 1 })
	for range cap(r.cpu) {
		r.cpu <- struct{}{}
	}
	equal(t, "answered", r.stall(r.listen(DirectTLS), r.clientHello()), false)
	equal(t, "count", r.limited(limitHandshakes), 1)
}

func TestResumptionFollowsTicketKeysAndKeepsTheLeafRight(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		var current atomic.Pointer[tls.Config]
		current.Store(newTLSConfig(t))
		node := func() *rig {
			return start(t, func(cfg *Config, _ *limits.Limits) {
				cfg.TLS = &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
					return current.Load().GetCertificate(hello)
				}}
			})
		}
		a, b := node(), node()
		config := a.clientTLS()
		config.MaxVersion, config.ClientSessionCache = version, tls.NewLRUClientSessionCache(1)
		resumes := func(r *rig) bool {
			c := tls.Client(r.dial(r.listen(DirectTLS)), config)
			roundTrip(t, c, "hello")
			h, same := receive(t, r.accepted), false
			h.do(func() {
				_, leaf, _ := h.conn.TLS()
				same = leaf.Equal(c.ConnectionState().PeerCertificates[0])
			})
			equal(t, "both ends know the same certificate", same, true)
			return c.ConnectionState().DidResume
		}
		equal(t, "first", resumes(a), false)
		equal(t, "same node", resumes(a), true)
		equal(t, "other node, other keys", resumes(b), false)

		a.cfg.TLS.SetSessionTicketKeys([][32]byte{{1}})
		b.cfg.TLS.SetSessionTicketKeys([][32]byte{{1}})
		equal(t, "keys replaced", resumes(b), false)
		equal(t, "other node, shared keys", resumes(a), true)

		current.Store(newTLSConfig(t))
		renewed, err := current.Load().GetCertificate(&tls.ClientHelloInfo{})
		must(t, err)
		config.RootCAs.AddCert(renewed.Leaf)
		equal(t, "certificate replaced", resumes(a), false)
	}
}

func TestOpenSSLClientWithKeyUpdate(t *testing.T) { // RFC 8446 §4.6.3
	r := start(t)
	cmd := exec.CommandContext(t.Context(), testenv.Need(t, "openssl", "openssl"), "s_client", "-brief", "-tls1_3",
		"-connect", r.listen(DirectTLS), "-alpn", "xmpp-client")
	input, err := cmd.StdinPipe()
	must(t, err)
	output, err := cmd.StdoutPipe()
	must(t, err)
	remarks, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()

	write(t, input, "before\n")
	expect(t, output, "before\n")
	write(t, input, "K\n") // updates its key, and asks us to update ours
	for lines := bufio.NewScanner(remarks); lines.Text() != "KEYUPDATE"; {
		equal(t, "s_client is running", lines.Scan(), true)
	}
	write(t, input, "after\n")
	expect(t, output, "after\n")
}
