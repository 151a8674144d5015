package avatar

import (
	"slices"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/xmlstream"
	"xmppd/presence"
	"xmppd/session"
)

// The server puts the hash at the end of a presence, between these two strings.
const (
	nsUpdate   = "vcard-temp:x:update"
	beforeHash = "<x xmlns='" + nsUpdate + "'><photo>"
	afterHash  = "</photo></x>"
)

// service takes the hash from the account's snapshot, so it needs no SQL. It needs no lock either: whoever writes a
// presence looks afterwards whether the snapshot has changed meanwhile.
type service struct {
	presence *presence.Service
	handle   router.Handle
}

// Register adds the extension, after presence.
func Register(h *router.Handlers, on *router.Events, p *presence.Service) {
	s := &service{presence: p}
	h.HandlePresence(func(next router.Handle) router.Handle {
		s.handle = next
		return s.inject
	})
	on.OnAccount(s.onAccount)
	h.Advertise(router.Own, "urn:xmpp:pep-vcard-conversion:0")
}

// inject adds the hash to an available presence whose client has not said what its photo is (§4).
func (s *service) inject(in *router.Inbound) (*router.Task, error) {
	if in.Type != "" || in.Session == nil {
		return s.handle(in)
	}
	resource := in.Session
	snapshot := resource.User().Snapshot()
	hash, known := snapshot.PEP().Avatar(), false
	if hash == "" && snapshot.HasPEP {
		// An avatar that was switched off stays so. A session that has just moved here brings its hash along.
		if hash, known = injected(resource.Presence()); !snapshot.Keyless {
			hash = ""
		}
	}
	if (hash != "" || known) && !photo(in.Element).Exists() {
		el, err := router.Parse(appendWithHash([]byte("<presence"), in.Element, hash))
		if err != nil {
			return nil, err
		}
		in.Element = el
	}
	task, err := s.handle(in)
	if differ(snapshot, resource.User().Snapshot()) {
		s.amend(resource)
	}
	return task, err
}

// differ reports whether a presence that was made with one snapshot may be wrong for the next.
func differ(before, after *account.Snapshot) bool {
	return !after.Keyless && (before.Keyless || before.PEP().Avatar() != after.PEP().Avatar())
}

func (s *service) onAccount(u *session.User, before, after *account.Snapshot) {
	if differ(before, after) {
		for resource := range u.Sessions {
			s.amend(resource)
		}
	}
}

// amend broadcasts a resource's presence again, if it has another hash than its account.
func (s *service) amend(resource *session.Session) {
	for again := resource.Local(); again; {
		snapshot, was := resource.User().Snapshot(), resource.Presence()
		if was == nil || snapshot.Keyless {
			return
		}
		if is := amended(was, snapshot.PEP().Avatar()); is != nil {
			s.presence.Amend(resource, was, is)
		}
		again = differ(snapshot, resource.User().Snapshot())
	}
}

// amended returns nil if the presence must stay as it is.
func amended(was *session.Stanza, hash string) *session.Stanza {
	_, ours := injected(was)
	if hash == "" && !ours {
		return nil // its own hash may be of an imported vCard's photo
	}
	el, err := presence.Element(was)
	// A client's empty <photo/> asks that no avatar be shown.
	if shown := photo(el); err != nil || shown.Text() == hash || shown.Exists() && shown.Text() == "" && !ours {
		return nil
	}
	return &session.Stanza{Kind: session.Available, From: was.From, XML: string(appendWithHash(nil, el, hash)), Priority: was.Priority}
}

func photo(presence xmlstream.Element) xmlstream.Element {
	return presence.Child(nsUpdate, "x").Child(nsUpdate, "photo")
}

// injected returns the hash that the server put into a presence, which may be nil.
func injected(st *session.Stanza) (hash string, found bool) {
	if st == nil {
		return "", false
	}
	rest, found := strings.CutSuffix(st.XML, afterHash+"</presence>")
	at := strings.LastIndex(rest, beforeHash)
	if !found || at < 0 {
		return "", false
	}
	if hash = rest[at+len(beforeHash):]; len(hash) > 40 || strings.Trim(hash, "0123456789abcdef") != "" {
		return "", false
	}
	return hash, true
}

// appendWithHash appends what follows the addresses of a presence, with hash as its only update. The other children
// are copied as they came, so the presence grows by the update alone.
func appendWithHash(dst []byte, presence xmlstream.Element, hash string) []byte {
	dst = slices.Grow(dst, len(presence.Raw())+len(beforeHash+afterHash+"></presence>")+len(hash))
	dst = append(presence.AppendAttrs(dst, "from", "to"), '>')
	for child := range presence.Children() {
		if !child.Is(nsUpdate, "x") {
			dst = append(dst, child.Raw()...)
		}
	}
	return append(append(append(dst, beforeHash...), hash...), afterHash+"</presence>"...)
}
