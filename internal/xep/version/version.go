// Package version names the server's software (XEP-0092).
package version

import (
	"cmp"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

const ns = "jabber:iq:version"

// Register adds the extension to r. The operating system is left out, as §5 allows.
func Register(r *router.Router, version string) {
	answer := stanza.AppendText([]byte("<query xmlns='"+ns+"'><name>xmppd</name>"), "version", cmp.Or(version, "unknown"))
	answer = append(answer, "</query>"...)
	r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Server, Now: func(in *router.Inbound) (*router.Task, error) {
		in.Result(answer)
		return nil, nil
	}})
	r.Handlers.Advertise(router.Server, ns)
}
