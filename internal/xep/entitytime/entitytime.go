// Package entitytime tells the server's time (XEP-0202).
package entitytime

import (
	"fmt"
	"time"

	"xmppd/internal/router"
)

const ns = "urn:xmpp:time"

// Register adds the extension.
func Register(h *router.Handlers, clock func() time.Time) {
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "time", Scope: router.Server, Now: func(in *router.Inbound) (*router.Task, error) {
		now := clock()
		in.Result(fmt.Appendf(nil, "<time xmlns='%s'><tzo>%s</tzo><utc>%s</utc></time>", ns, now.Format("-07:00"), now.UTC().Format(time.RFC3339)))
		return nil, nil
	}})
	h.Advertise(router.Server, ns)
}
