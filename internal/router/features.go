package router

import (
	"slices"

	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Identity is what an entity is (XEP-0030 §3.1).
type Identity struct{ Category, Type, Name string }

// Advertise adds features to service discovery, for Server or for Own, which stands for any account.
func (hs *Handlers) Advertise(scope Scope, features ...string) {
	appendAt(&hs.features, scope, features...)
}

// Identify adds an identity likewise.
func (hs *Handlers) Identify(scope Scope, identity Identity) {
	appendAt(&hs.identities, scope, identity)
}

// Features returns what was advertised, sorted.
func (hs *Handlers) Features(scope Scope) []string {
	return slices.Compact(slices.Sorted(slices.Values(hs.features[scope])))
}

// Identities returns the identities of a scope.
func (hs *Handlers) Identities(scope Scope) []Identity { return hs.identities[scope] }

// AddStreamFeature takes what gives XML for a client stream's features, before or after authentication.
func (hs *Handlers) AddStreamFeature(xml func(authenticated bool) string) {
	hs.stream = append(hs.stream, xml)
}

// AppendStreamFeatures appends that XML.
func (hs *Handlers) AppendStreamFeatures(dst []byte, authenticated bool) []byte {
	for _, xml := range hs.stream {
		dst = append(dst, xml(authenticated)...)
	}
	return dst
}

// BindFeature is an extension that a client can switch on as it binds (XEP-0386 §3.2).
type BindFeature struct {
	NS     string
	Enable func(s *session.Session, request xmlstream.Element)
}

// AddBindFeature offers one.
func (hs *Handlers) AddBindFeature(f BindFeature) { hs.bind = append(hs.bind, f) }

// BindFeatures returns them all.
func (hs *Handlers) BindFeatures() []BindFeature { return hs.bind }
