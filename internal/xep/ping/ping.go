// Package ping answers XEP-0199 pings.
package ping

import "xmppd/internal/router"

const ns = "urn:xmpp:ping"

// Register adds the extension to r.
func Register(r *router.Router) {
	r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "ping", Scope: router.Server | router.Own, Now: router.Empty})
	r.Handlers.Advertise(router.Server, ns)
}
