package auth

import (
	"crypto/tls"
	"crypto/x509"
	"net/netip"

	"github.com/xdg-go/scram"
)

// Channel is the connection that a client logs in on.
type Channel struct {
	Addr   netip.Addr
	Exempt bool                 // from the per-address limits
	TLS    *tls.ConnectionState // nil without TLS
	Leaf   *x509.Certificate    // the server's own
}

const (
	exporter = scram.ChannelBindingTLSExporter
	endPoint = scram.ChannelBindingTLSServerEndpoint
	unique   = scram.ChannelBindingTLSUnique
)

// binding is the channel binding data of a kind, or nil if the channel has none.
func (c Channel) binding(kind scram.ChannelBindingType) []byte {
	if c.TLS == nil {
		return nil
	}
	switch kind {
	case exporter:
		// RFC 9266 §2 wants an empty context, which on TLS 1.2 differs from none. Without the extended master
		// secret this fails, as it should.
		data, _ := c.TLS.ExportKeyingMaterial("EXPORTER-Channel-Binding", []byte{}, 32)
		return data
	case endPoint:
		if c.Leaf == nil {
			return nil
		}
		// The library hashes the peer's certificate, so show it ours as the peer's. It fails for Ed25519, for
		// which RFC 5929 §4.1 defines no hash.
		b, _ := scram.NewTLSServerEndpointBinding(&tls.ConnectionState{PeerCertificates: []*x509.Certificate{c.Leaf}})
		return b.Data
	case unique:
		return c.TLS.TLSUnique // only on TLS 1.2, where it is the default of RFC 5802 §6.1
	}
	return nil
}

// has is binding != nil, without the work where the answer is certain.
func (c Channel) has(kind scram.ChannelBindingType) bool {
	return kind == exporter && c.TLS != nil && c.TLS.Version >= tls.VersionTLS13 || c.binding(kind) != nil
}

func (c Channel) binds() bool { return c.has(exporter) || c.has(endPoint) || c.has(unique) }

// offered is c with only the bindings that may be used.
func (a *Authenticator) offered(c Channel) Channel {
	if a.cfg.NoBinding {
		c.TLS = nil
	}
	return c
}

// Bindings lists the channel binding types to advertise (XEP-0440).
func (a *Authenticator) Bindings(c Channel) []string {
	var kinds []string
	for _, kind := range []scram.ChannelBindingType{exporter, endPoint, unique} {
		if a.offered(c).has(kind) {
			kinds = append(kinds, string(kind))
		}
	}
	return kinds
}

// Mechanisms lists the SASL mechanisms to offer, best first. Whether a channel without TLS may log in at all is the
// caller's decision.
func (a *Authenticator) Mechanisms(domain string, c Channel) []string {
	d := a.domains[domain]
	if d == nil {
		return nil
	}
	sha256 := !d.withholdSHA256.Load()
	names := make([]string, 0, 5)
	if a.offered(c).binds() {
		if sha256 {
			names = append(names, "SCRAM-SHA-256-PLUS")
		}
		names = append(names, "SCRAM-SHA-1-PLUS")
	}
	if sha256 {
		names = append(names, "SCRAM-SHA-256")
	}
	return append(names, "SCRAM-SHA-1", "PLAIN")
}
