package transport

import (
	"crypto/tls"
	"net/netip"
)

// Origin is how a client has come, for an operator to see.
type Origin struct {
	Addr       netip.Addr
	WebSocket  bool
	Encrypted  bool
	TLSVersion uint16 // 0 unless we end the client's TLS
}

// Origin also describes a connection that has closed.
func (c *Conn) Origin() Origin {
	o := Origin{Addr: c.Addr(), WebSocket: c.WebSocket(), Encrypted: c.Encrypted()}
	if state, _, ok := c.TLS(); ok && !c.Forwarded() {
		o.TLSVersion = state.Version
	}
	return o
}

// TLSName is "TLS 1.3" or the like, and empty if the version is not known.
func (o Origin) TLSName() string {
	if o.TLSVersion == 0 {
		return ""
	}
	return tls.VersionName(o.TLSVersion)
}
