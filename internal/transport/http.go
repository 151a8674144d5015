package transport

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"strings"

	"github.com/gobwas/ws"
)

// maxRequest bounds the head of an HTTP request. Browsers send their cookies in it.
const maxRequest = 16 << 10

var httpUnavailable = []byte("HTTP/1.1 503 Service Unavailable\r\nRetry-After: 5\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")

// readRequest serves the one request that a connection to a WebSocket listener begins with.
func (c *Conn) readRequest(fresh []byte) {
	const blankLine = "\r\n\r\n"
	data := c.resume(frameStage, fresh)
	if len(data) == 0 {
		return
	}
	searched := max(0, len(data)-len(fresh)-len(blankLine))
	end := bytes.Index(data[searched:min(len(data), maxRequest)], []byte(blankLine))
	switch {
	case data[0] < 'A' || data[0] > 'Z': // XML or TLS at the wrong port would wait for ever
		c.refuseRequest(nil, http.StatusBadRequest, "This is not an HTTP request.")
	case end >= 0:
		end += searched + len(blankLine)
		c.suspend(frameStage, nil)
		c.serveRequest(data[:end])
		if end < len(data) {
			c.deliver(data[end:])
		}
	case len(data) >= maxRequest:
		c.loop.engine.cfg.Metrics.Limited.Inc(limitHeader)
		c.refuseRequest(nil, http.StatusRequestHeaderFieldsTooLarge, "The request's headers are too long.")
	default:
		c.suspend(frameStage, data)
	}
}

func (c *Conn) serveRequest(head []byte) {
	request, err := http.ReadRequest(bufio.NewReaderSize(bytes.NewReader(head), len(head)))
	if err != nil {
		c.refuseRequest(nil, http.StatusBadRequest, "This is not an HTTP request.")
		return
	}
	c.readForwarded(request.Header)
	switch {
	case strings.EqualFold(request.Header.Get("Upgrade"), "websocket"):
		c.upgrade(request, head)
	case request.Method == http.MethodOptions:
		c.respond(request, http.StatusNoContent, "", nil)
	case request.Method != http.MethodGet && request.Method != http.MethodHead:
		c.refuseRequest(request, http.StatusMethodNotAllowed, "Only GET is served here.")
	default:
		if hostMeta := c.loop.engine.cfg.HostMeta; hostMeta != nil {
			if contentType, body := hostMeta(request.Host, request.URL.Path, c.Encrypted()); body != nil {
				c.respond(request, http.StatusOK, contentType, body)
				return
			}
		}
		c.refuseRequest(request, http.StatusNotFound, "This port serves XMPP over WebSocket, at /xmpp-websocket.")
	}
}

// upgrade accepts any path, and any Origin: a login is by SASL, so a page gains nothing from the browser's cookies.
func (c *Conn) upgrade(request *http.Request, head []byte) {
	// The clients of a web server on this host are not exempt, even if its word for their address is not taken.
	relayed := request.Header.Get("Forwarded") != "" || request.Header.Get("X-Forwarded-For") != ""
	if (c.Forwarded() || relayed && c.Exempt()) && !c.admitProxied() {
		return
	}
	var offered bool
	upgrader := ws.Upgrader{
		Protocol: func(name []byte) bool {
			offered = string(name) == "xmpp"
			return offered
		},
		OnBeforeUpgrade: func() (ws.HandshakeHeader, error) {
			if offered {
				return nil, nil
			}
			return nil, ws.RejectConnectionError(ws.RejectionStatus(http.StatusBadRequest),
				ws.RejectionReason(`The WebSocket subprotocol "xmpp" is required (RFC 7395, section 3.1).`))
		},
	}
	var response bytes.Buffer
	_, err := upgrader.Upgrade(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(head), &response})
	c.send(response.Bytes())
	if err != nil {
		c.Close(reasonHTTP)
	} else if c.phase == open {
		c.flags |= upgraded
		c.accept()
	}
}

func (c *Conn) refuseRequest(request *http.Request, status int, why string) {
	c.respond(request, status, "text/plain; charset=utf-8", []byte(why+"\n"))
}

func (c *Conn) respond(request *http.Request, status int, contentType string, body []byte) {
	response := http.Response{
		StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Request: request, Close: true,
		ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
		Header: http.Header{
			"Allow":                        {"GET, HEAD, OPTIONS"},
			"Access-Control-Allow-Origin":  {"*"}, // pages of any origin may discover the service (XEP-0156)
			"Access-Control-Allow-Headers": {"*"},
			"X-Content-Type-Options":       {"nosniff"},
		},
	}
	if contentType != "" {
		response.Header.Set("Content-Type", contentType)
	}
	var wire bytes.Buffer
	_ = response.Write(&wire) // from memory to memory
	c.send(wire.Bytes())
	c.Close(reasonHTTP)
}
