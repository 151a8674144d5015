package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"xmppd/internal/xmpptest"
)

// The harness parses each message as a document of its own, so every WebSocket test also checks RFC 7395 §3.3.3.

func sendFrame(t *testing.T, c *xmpptest.Client, op ws.OpCode, final bool, payload string) {
	t.Helper()
	if err := ws.WriteFrame(c.Conn, ws.MaskFrame(ws.NewFrame(op, final, []byte(payload)))); err != nil {
		t.Fatal(err)
	}
}

func awaitFrame(t *testing.T, c *xmpptest.Client, op ws.OpCode) string {
	t.Helper()
	frame, err := ws.ReadFrame(c.Buffered()) //nolint:staticcheck // it has no size limit, but the peer is the test's own server
	if err != nil || frame.Header.OpCode != op {
		t.Fatalf("got frame %v %q, %v; want opcode %v", frame.Header, frame.Payload, err, op)
	}
	return string(frame.Payload)
}

func TestWebSocketOpensWithoutStartTLS(t *testing.T) { // RFC 7395 §3.4, §3.9
	c := start(t).Over(xmpptest.WebSocket).Connect("ana")
	want(t, c.Header, `<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' from='localhost' id='*' version='1.0'/>`)
	if c.Features.Child("starttls").Exists() {
		t.Errorf("features: %v", c.Features)
	}
}

func TestWebSocketFragmentsAndControlFrames(t *testing.T) { // RFC 6455 §5.4, §5.5
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben, ana := srv.Online("ben/desk"), srv.Over(xmpptest.WebSocket).Online("ana/web")
	ana.Drain()
	sendFrame(t, ana, ws.OpText, false, "<message xmlns='jabber:client' to='ben@localhost'><body>caf\xc3")
	sendFrame(t, ana, ws.OpPing, true, "between")
	if echo := awaitFrame(t, ana, ws.OpPong); echo != "between" {
		t.Errorf("the pong says %q", echo)
	}
	sendFrame(t, ana, ws.OpContinuation, true, "\xa9</body></message>")
	ben.Await(said("café"))

	sendFrame(t, ana, ws.OpClose, true, "\x03\xe8")
	awaitFrame(t, ana, ws.OpClose)
	ben.Await(gone, ana.JID)
}

func TestWebSocketMessageIsExactlyOneElement(t *testing.T) { // RFC 7395 §3.3.2, §3.3.3, §3.5
	srv := start(t, xmpptest.Users("ana")).Over(xmpptest.WebSocket)
	for _, message := range []string{`<presence/><presence/>`, `<presence>`} {
		c := srv.Login("ana")
		c.Send(message)
		c.Await(`<stream:error/>`)
		c.AwaitClose()
	}
	c := srv.Dial()
	c.Send(`<open xmlns='jabber:client' to='localhost' version='1.0'/>`)
	c.AwaitStreamError("invalid-namespace")
	want(t, c.Header, `<open xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>`)
}

func TestWebSocketStanzaWithoutANamespaceIsTheClients(t *testing.T) { // as Tsung 1.8 sends them all
	srv := start(t, xmpptest.Users("ana", "ben")).Over(xmpptest.WebSocket)
	ana, ben := srv.Authenticated("ana"), srv.Login("ben/web")
	sendFrame(t, ana, ws.OpText, true, `<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>`)
	ana.Await(`<iq type='result' id='b'/>`)
	sendFrame(t, ana, ws.OpText, true, chat(ben.JID, "unqualified"))
	ben.Await(said("unqualified"))
	sendFrame(t, ana, ws.OpText, true, `<message xmlns='' to='ben@localhost/web'/>`)
	ana.AwaitStreamError("invalid-namespace")
}

func TestWebSocketGetsStoredStanzasWithTheirNamespace(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Over(xmpptest.WebSocket).Login("ben/web")
	ben.Send(chat("ana@localhost", "stored"))
	ben.Send(`<presence to='ana@localhost' type='subscribe'><status>please</status></presence>`)
	ben.Sync()
	ana := srv.Over(xmpptest.WebSocket).Online("ana/web")
	ana.Await(said("stored"))
	ana.Await(`<presence type='subscribe'><status>please</status></presence>`)
}

func TestHostMetaNamesTheWebSocket(t *testing.T) { // XEP-0156
	addr := start(t).Nodes[0].WebSocket
	for _, path := range []string{"/.well-known/host-meta", "/.well-known/host-meta.json"} {
		response, err := http.Get("http://" + addr + path)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if !strings.Contains(string(body), "urn:xmpp:alt-connections:websocket") || !strings.Contains(string(body), "ws://"+addr+"/") ||
			response.Header.Get("Access-Control-Allow-Origin") != "*" {
			t.Errorf("%s: %v %s", path, response.Header, body)
		}
	}
}
