package presence

import (
	"strings"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Resource is a presence, spelled out for back ends.
type Resource struct {
	JID          stanza.JID
	Available    bool
	Show, Status string
	Priority     int8
}

// Element parses a queued presence.
func Element(st *session.Stanza) (xmlstream.Element, error) {
	return router.Parse(st.AppendTo(nil, "", false))
}

// Describe reads an Available or Unavailable stanza.
func Describe(st *session.Stanza) Resource {
	r := Resource{JID: stanza.Trusted(st.From), Available: st.Kind == session.Available, Priority: st.Priority}
	if el, err := Element(st); err == nil {
		r.Show = strings.TrimSpace(el.Child(stanza.NSClient, "show").Text())
		r.Status = el.Child(stanza.NSClient, "status").Text()
	}
	return r
}

// Online reports whether an account has a resource that contacts can see, once st of s has been broadcast.
func Online(s *session.Session, st *session.Stanza) bool {
	for other := range s.User().Sessions {
		if other != s && other.Shown() != nil {
			return true
		}
	}
	return st.Kind == session.Available
}
