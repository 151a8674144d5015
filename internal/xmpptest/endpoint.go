package xmpptest

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gobwas/ws"
)

// Transport is a way to reach a server.
type Transport int

// The transports. TCP stays in the clear.
const (
	TCP Transport = iota
	StartTLS
	DirectTLS
	WebSocket
	SecureWebSocket // to the node's WebSocket address
	ComponentPort
)

func (t Transport) String() string {
	return [...]string{"TCP", "STARTTLS", "TLS", "WebSocket", "WSS", "component"}[t]
}

// Node is where one server listens.
type Node struct{ TCP, DirectTLS, WebSocket, Admin, Component string }

// Endpoint makes clients of a service. With several nodes, connections take turns among them.
type Endpoint struct {
	Nodes []Node

	t         testing.TB
	transport Transport
	proxied   string
	header    http.Header
	source    net.Addr
	turn      *atomic.Int64
}

var serials atomic.Int64

// Across joins the nodes of several endpoints, as a balancer would.
func Across(t testing.TB, endpoints ...Endpoint) Endpoint {
	var nodes []Node
	for _, e := range endpoints {
		nodes = append(nodes, e.Nodes...)
	}
	return At(t, nodes...)
}

// At reaches servers that are already running.
func At(t testing.TB, nodes ...Node) Endpoint {
	return Endpoint{Nodes: nodes, t: t, turn: new(atomic.Int64)}
}

// Over returns an endpoint whose clients use transport.
func (e Endpoint) Over(transport Transport) Endpoint { e.transport = transport; return e }

// In returns an endpoint whose clients belong to a subtest.
func (e Endpoint) In(t testing.TB) Endpoint { e.t = t; return e }

// From returns an endpoint whose clients open with a PROXY header that names the IPv4 or IPv6 address ip.
// Loopback is exempt from per-address limits, so this is how a test meets them.
func (e Endpoint) From(ip string) Endpoint {
	e.proxied = "PROXY TCP4 " + ip + " 127.0.0.1 40000 5222\r\n"
	if strings.Contains(ip, ":") {
		e.proxied = "PROXY TCP6 " + ip + " ::1 40000 5222\r\n"
	}
	return e
}

// DialingFrom returns an endpoint whose clients' sockets have the address ip. On Linux that may be any of 127.0.0.0/8.
func (e Endpoint) DialingFrom(ip string) Endpoint {
	e.source = &net.TCPAddr{IP: net.ParseIP(ip)}
	return e
}

// Sending returns an endpoint whose WebSocket clients add header to their request.
func (e Endpoint) Sending(header http.Header) Endpoint { e.header = header; return e }

// Dial connects, with the TLS or WebSocket handshake that the port calls for, and says nothing in XMPP.
func (e Endpoint) Dial() *Client {
	e.t.Helper()
	node := e.Nodes[int(e.turn.Add(1)-1)%len(e.Nodes)]
	addr := [...]string{node.TCP, node.TCP, node.DirectTLS, node.WebSocket, node.WebSocket, node.Component}[e.transport]
	w, err := dial(addr, e.source)
	if err != nil {
		e.t.Fatal(err)
	}
	e.t.Cleanup(w.Drop)
	c := &Client{Wire: w, t: e.t, domain: Domain}
	if e.proxied != "" {
		c.Send(e.proxied)
	}
	switch e.transport {
	case DirectTLS:
		config := TLSConfig(Domain)
		config.NextProtos = []string{"xmpp-client"}
		err = w.handshake(config)
	case SecureWebSocket:
		if err = w.handshake(TLSConfig(Domain)); err != nil {
			break
		}
		fallthrough
	case WebSocket:
		w.framed = true
		_ = w.tcp.SetDeadline(time.Now().Add(Patience))
		dialer := ws.Dialer{Protocols: []string{"xmpp"}, Header: ws.HandshakeHeaderHTTP(e.header)}
		_, _, err = dialer.Upgrade(w.Conn, &url.URL{Scheme: "ws", Host: addr, Path: "/xmpp-websocket"})
	}
	if err != nil {
		e.t.Fatalf("%v handshake: %v", e.transport, err)
	}
	return c
}

// Connect opens a stream to the domain of who, and secures it if the transport is StartTLS.
func (e Endpoint) Connect(who string) *Client {
	e.t.Helper()
	c := e.Dial()
	_, domain, _ := split(who)
	c.Open(domain)
	if e.transport == StartTLS {
		c.StartTLS(TLSConfig(domain))
	}
	return c
}

// Authenticated is a client that has logged in with PLAIN, and has yet to bind.
func (e Endpoint) Authenticated(who string) *Client {
	e.t.Helper()
	c := e.Connect(who)
	local, domain, _ := split(who)
	if answer := c.Plain(local, Password); answer.Name != "success" {
		c.fatalf("logging in as %s: %v", who, answer)
	}
	c.Open(domain)
	return c
}

// Login is a bound client that has sent nothing else. who is "ana", "ana/desk" or "ana@other.example/desk".
func (e Endpoint) Login(who string) *Client {
	e.t.Helper()
	c := e.Authenticated(who)
	_, _, resource := split(who)
	c.Bind(resource)
	return c
}

// Online is a client that has fetched its roster and sent initial presence. What that earned it is in its Inbox.
func (e Endpoint) Online(who string) *Client {
	e.t.Helper()
	c := e.Login(who)
	c.Roster()
	c.Send("<presence/>")
	c.Sync()
	return c
}

// TLSConfig checks the server's certificate for domain against the tests' own authority.
func TLSConfig(domain string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(authority().Leaf)
	return &tls.Config{ServerName: domain, RootCAs: roots}
}

func split(who string) (local, domain, resource string) {
	bare, resource, _ := strings.Cut(who, "/")
	local, domain, qualified := strings.Cut(bare, "@")
	if !qualified {
		domain = Domain
	}
	return local, domain, resource
}

// JID completes "ana" to "ana@localhost".
func JID(who string) string {
	local, domain, _ := split(who)
	return local + "@" + domain
}
