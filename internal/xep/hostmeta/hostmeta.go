// Package hostmeta tells web clients where the WebSocket endpoint is (XEP-0156).
package hostmeta

import (
	"encoding/json"
	"net/url"

	"xmppd/internal/stanza"
)

const rel = "urn:xmpp:alt-connections:websocket"

// Handler answers GET requests on a WebSocket listener. It names public, or if that is empty the listener as the
// request reached it. A nil body means "not found".
func Handler(public string) func(host, path string, secure bool) (contentType string, body []byte) {
	return func(host, path string, secure bool) (string, []byte) {
		href := public
		if href == "" {
			href = "ws://" + host + "/xmpp-websocket"
			if secure {
				href = "wss" + href[len("ws"):]
			}
			if u, err := url.Parse(href); err != nil || host == "" || u.Host != host || !stanza.ValidText(host) {
				return "", nil
			}
		}
		switch path {
		case "/.well-known/host-meta":
			xrd := []byte("<?xml version='1.0' encoding='utf-8'?>\n<XRD xmlns='http://docs.oasis-open.org/ns/xri/xrd-1.0'><Link rel='" + rel + "'")
			return "application/xrd+xml", append(stanza.AppendAttr(xrd, "href", href), "/></XRD>\n"...)
		case "/.well-known/host-meta.json":
			jrd, _ := json.Marshal(map[string][]map[string]string{"links": {{"rel": rel, "href": href}}}) // strings cannot fail
			return "application/json", jrd
		}
		return "", nil
	}
}
