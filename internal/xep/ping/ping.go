// Package ping answers XEP-0199 pings.
package ping

import "xmppd/internal/router"

const ns = "urn:xmpp:ping"

// Register adds the extension.
func Register(h *router.Handlers) {
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "ping", Scope: router.Server | router.Own, Now: router.Empty})
	h.Advertise(router.Server, ns)
}
