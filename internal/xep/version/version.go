// Package version names the server's software (XEP-0092).
package version

import (
	"cmp"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

const ns = "jabber:iq:version"

// Register adds the extension. The operating system is left out, as §5 allows.
func Register(h *router.Handlers, version string) {
	answer := stanza.AppendText([]byte("<query xmlns='"+ns+"'><name>xmppd</name>"), "version", cmp.Or(version, "unknown"))
	answer = append(answer, "</query>"...)
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Server, Now: func(in *router.Inbound) (*router.Task, error) {
		in.Result(answer)
		return nil, nil
	}})
	h.Advertise(router.Server, ns)
}
