// Package invisible lets a session be online and look offline (XEP-0186).
package invisible

import (
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/presence"
)

const (
	ns = "urn:xmpp:invisible:1"
	// nsOld, which clients still use, has no 'probe' and always probes.
	nsOld = "urn:xmpp:invisible:0"
)

// Register adds the extension.
func Register(h *router.Handlers, p *presence.Service) {
	hide := func(in *router.Inbound) (*router.Task, error) {
		switch probe := in.Payload().AttrString("probe"); probe {
		case "", "0", "false", "1", "true":
			p.Hide(in.Session, probe == "1" || probe == "true" || string(in.Payload().NS()) == nsOld)
			return nil, nil
		}
		return nil, stanza.ErrBadRequest.Because("'probe' must be true or false")
	}
	reveal := func(in *router.Inbound) (*router.Task, error) {
		p.Reveal(in.Session)
		return nil, nil
	}
	for _, ns := range []string{ns, nsOld} {
		h.Handle(router.Handler{Type: "set", NS: ns, Name: "invisible", Scope: router.Own, Now: hide})
		h.Handle(router.Handler{Type: "set", NS: ns, Name: "visible", Scope: router.Own, Now: reveal})
		h.Advertise(router.Server, ns)
	}
}
