package avatar

import (
	"context"
	"hash/maphash"
	"strings"
	"sync"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/pep"
	"xmppd/internal/xmlstream"
	"xmppd/presence"
	"xmppd/session"
)

// The hash is read after initial presence, which is then sent again with it. From there on each presence takes the
// hash from the one before, between these two strings, so that it needs no other memory and no more SQL.
const (
	nsUpdate   = "vcard-temp:x:update"
	beforeHash = "<x xmlns='" + nsUpdate + "'><photo>"
	afterHash  = "</photo></x>"
)

type service struct {
	router   *router.Router
	presence *presence.Service
	nodes    *pep.Service

	seed    maphash.Seed
	stripes [256]sync.Mutex // by account; held from reading a presence to replacing it

	mu    sync.Mutex
	loads map[*session.User]bool // the accounts being read, each with whether it must be read once more
}

// Register adds the extension to r, after presence.
func Register(r *router.Router, p *presence.Service, nodes *pep.Service) {
	s := &service{router: r, presence: p, nodes: nodes, seed: maphash.MakeSeed()}
	handle := r.Presence
	r.Presence = func(in *router.Inbound) (*router.Task, error) {
		if in.Type != "" || in.Session == nil || !in.Session.User().Snapshot().HasPEP {
			return handle(in)
		}
		return s.inject(in, handle)
	}
	nodes.OnChange = append(nodes.OnChange, func(u *session.User, node string) {
		if node == nsMetadata {
			s.load(u)
		}
	})
	r.Advertise(router.Own, "urn:xmpp:pep-vcard-conversion:0")
}

func (s *service) stripe(u *session.User) *sync.Mutex {
	return &s.stripes[uint8(maphash.String(s.seed, u.JID().String()))]
}

// inject adds the hash to an available presence whose client has not said what its photo is (§4).
func (s *service) inject(in *router.Inbound, handle func(*router.Inbound) (*router.Task, error)) (*router.Task, error) {
	u := in.Session.User()
	stripe := s.stripe(u)
	stripe.Lock()
	defer stripe.Unlock()
	last := in.Session.Presence()
	switch hash, known := injected(last); {
	case photo(in.Element).Exists():
	case known:
		el, err := router.Parse(append([]byte("<presence"), withHash(in.Element, hash)...))
		if err != nil {
			return nil, err
		}
		in.Element = el
	case in.To.IsZero() && (last == nil || strings.Contains(last.XML, nsUpdate) && strings.Contains(last.XML, "<photo")):
		defer s.load(u)
	}
	return handle(in)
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
	hash = rest[at+len(beforeHash):]
	return hash, len(hash) <= 40 && strings.Trim(hash, "0123456789abcdef") == ""
}

// withHash returns what follows the addresses of a presence, with hash as its only update.
func withHash(presence xmlstream.Element, hash string) []byte {
	var children []byte
	for child := range presence.Children() {
		if !child.Is(nsUpdate, "x") {
			children = append(children, child.Raw()...)
		}
	}
	return stanza.AppendRest(presence.AppendAttrs(nil, "from", "to"), "presence", append(children, beforeHash+hash+afterHash...))
}

// load reads an account's hash in the background, and amends its presence. If that fails, presence goes without.
func (s *service) load(u *session.User) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, running := s.loads[u]
	if !running && !s.router.Pools.Background.Submit(func(ctx context.Context) { s.run(ctx, u) }) {
		return
	}
	if s.loads == nil {
		s.loads = map[*session.User]bool{}
	}
	s.loads[u] = true
}

func (s *service) run(ctx context.Context, u *session.User) {
	for s.due(u) {
		metadata, shared, err := s.nodes.Item(ctx, u.Snapshot(), u.JID(), nsMetadata, "")
		if !shared {
			metadata = nil
		}
		if id, _ := describe(metadata); err == nil {
			s.amend(u, strings.ToLower(id))
		}
	}
}

func (s *service) due(u *session.User) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.loads[u] {
		s.loads[u] = false
		return true
	}
	if delete(s.loads, u); len(s.loads) == 0 {
		s.loads = nil // a map never shrinks
	}
	return false
}

func (s *service) amend(u *session.User, hash string) {
	stripe := s.stripe(u)
	stripe.Lock()
	defer stripe.Unlock()
	for resource := range u.Sessions {
		was := resource.Presence()
		if was == nil || !resource.Local() {
			continue
		}
		el, err := presence.Element(was)
		_, ours := injected(was)
		// A client's empty <photo/> asks that no avatar be shown.
		if shown := photo(el); err != nil || shown.Text() == hash || shown.Exists() && shown.Text() == "" && !ours {
			continue
		} else if hash == "" && !ours {
			continue // its own hash may be of an imported vCard's photo
		}
		s.presence.Amend(resource, was, &session.Stanza{Kind: session.Available, From: was.From, XML: string(withHash(el, hash)), Priority: was.Priority})
	}
}
