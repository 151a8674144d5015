package transport

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

const proxyV2TCP4 = proxyV2 + "\x21\x11\x00\x0c" + "\xc0\x00\x02\x01" + "\xc0\x00\x02\xc8" + "\xc3\x50\x14\x66"

const noSource = "invalid IP"

var goodProxyHeaders = map[string]string{
	proxyLine("192.0.2.1"):                              "192.0.2.1",
	proxyLine("2001:db8::1"):                            "2001:db8::1",
	"PROXY UNKNOWN\r\n":                                 noSource,
	"PROXY UNKNOWN " + strings.Repeat("f", 91) + "\r\n": noSource,
	proxyV2TCP4:                                         "192.0.2.1",
	proxyV2 + "\x21\x11\x00\x10" + proxyV2TCP4[16:] + "\x04\x00\x01\x00":           "192.0.2.1", // with an extension
	proxyV2 + "\x21\x21\x00\x24" + "\x20\x01\x0d\xb8" + strings.Repeat("\x00", 32): "2001:db8::",
	proxyV2 + "\x20\x00\x00\x00":                    noSource,
	proxyV2 + "\x20\x11\x00\x0c" + proxyV2TCP4[16:]: noSource, // LOCAL: the addresses do not count

	// Datagrams.
	proxyV2 + "\x21\x12\x00\x0c" + proxyV2TCP4[16:]:                                "192.0.2.1",
	proxyV2 + "\x21\x22\x00\x24" + "\x20\x01\x0d\xb8" + strings.Repeat("\x00", 32): "2001:db8::",
	proxyV2 + "\x21\x32\x00\xd8" + strings.Repeat("\x00", 216):                     noSource,
}

var badProxyHeaders = []string{
	"<", "GET /", "PROXY \r\n", "PROXY TCP4 192.0.2.1 192.0.2.2 1\r\n", "PROXY UDP4 192.0.2.1 192.0.2.2 1 2\r\n",
	"PROXY TCP4 2001:db8::1 192.0.2.2 1 2\r\n", "PROXY TCP6 fe80::1%eth0 ::1 1 2\r\n", "PROXY TCP4 192.0.2.1 nowhere 1 2\r\n",
	"PROXY TCP4 192.0.2.1 192.0.2.2 65536 2\r\n", "PROXY UNKNOWN " + strings.Repeat("f", 92) + "\r\n",
	proxyV2 + "\x11\x11\x00\x00", proxyV2 + "\x22\x11\x00\x00", proxyV2 + "\x21\x11\xff\xff",
	proxyV2 + "\x21\x11\x00\x04abcd", proxyV2 + "\x21\x12\x00\x04abcd",
	proxyV2 + "\x21\x13\x00\x0c" + proxyV2TCP4[16:], proxyV2 + "\x21\x41\x00\x0c" + proxyV2TCP4[16:],
}

func TestParseProxyHeader(t *testing.T) {
	for header, want := range goodProxyHeaders {
		source, n, err := parseProxyHeader([]byte(header + "<stream>"))
		if err != nil || n != len(header) || source.String() != want {
			t.Errorf("%q: got %v, %d, %v", header, source, n, err)
		}
	}
	for _, header := range badProxyHeaders {
		if _, _, err := parseProxyHeader([]byte(header)); err == nil {
			t.Errorf("%q was not refused", header)
		}
	}
}

// FuzzProxyHeader checks that the verdict is reached within a bound, and does not depend on where reads end.
func FuzzProxyHeader(f *testing.F) {
	for header := range goodProxyHeaders {
		f.Add([]byte(header + "rest"))
	}
	for _, header := range badProxyHeaders {
		f.Add([]byte(header))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		source, n, err := parseProxyHeader(data)
		if n > len(data) || n == 0 && err == nil && len(data) >= proxyV2Longest {
			t.Fatalf("a header of %d bytes in %d", n, len(data))
		}
		for cut := range min(len(data), proxyV2Longest) {
			partSource, partN, partErr := parseProxyHeader(data[:cut])
			decided := partN > 0 || partErr != nil
			if decided && (partSource != source || partN != n || (partErr == nil) != (err == nil)) || !decided && n > 0 && cut >= n {
				t.Fatalf("cut at %d: %v, %d, %v; whole: %v, %d, %v", cut, partSource, partN, partErr, source, n, err)
			}
		}
	})
}

func TestBehindHAProxy(t *testing.T) {
	haproxy := testenv.Need(t, "haproxy", "haproxy")
	for _, version := range []string{"send-proxy", "send-proxy-v2"} {
		r := start(t, behindProxy)
		front, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must(t, err)
		defer front.Close()
		socket, err := front.File()
		must(t, err)
		defer socket.Close()

		config := filepath.Join(t.TempDir(), "haproxy.cfg")
		must(t, os.WriteFile(config, fmt.Appendf(nil, `global
			maxconn 16
		listen xmpp
			bind fd@3
			timeout connect 30s
			timeout client 30s
			timeout server 30s
			tcp-request connection set-src ipv4(192.0.2.7)
			server xmppd %s %s
`, r.listen(TCP), version), 0o600))
		cmd := exec.Command(haproxy, "-db", "-f", config)
		cmd.ExtraFiles, cmd.Stderr = []*os.File{socket}, t.Output()
		must(t, cmd.Start())
		t.Cleanup(func() {
			_ = cmd.Process.Kill()
			_ = cmd.Wait()
		})

		roundTrip(t, r.dial(front.Addr().String()), "hello")
		equal(t, version, receive(t, r.accepted).conn.Addr().String(), "192.0.2.7")
	}
}
