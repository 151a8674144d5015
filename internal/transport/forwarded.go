package transport

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

func within(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (e *Engine) trusts(addr netip.Addr) bool { return within(e.cfg.ForwardedFrom, addr) }

// awaitsForwarded reports whether the peer is a trusted HTTP proxy that has yet to say who its client is.
func (c *Conn) awaitsForwarded() bool {
	return (c.kind == WebSocket || c.kind == SecureWebSocket) && !c.is(forwarded) && c.loop.engine.trusts(c.Addr())
}

// Forwarded reports whether an HTTP proxy stands between. Any TLS of ours is then the proxy's, and no channel to bind to.
func (c *Conn) Forwarded() bool { return c.is(forwarded) }

// Encrypted reports whether the client uses TLS, with us or with a trusted HTTP proxy.
func (c *Conn) Encrypted() bool {
	if c.Forwarded() {
		return c.is(forwardedTLS)
	}
	return c.Secure()
}

// readForwarded takes a trusted proxy's word for its client. Each proxy adds to the right of what it was sent, so the
// lists are read from there, and only as far as trusted proxies have written them.
func (c *Conn) readForwarded(header http.Header) {
	hops, schemes := listIn(header, "X-Forwarded-For"), listIn(header, "X-Forwarded-Proto")
	if !c.awaitsForwarded() || c.Exempt() && hops == nil && schemes == nil { // a local client, beside the proxy
		return
	}
	for _, hop := range slices.Backward(hops) {
		addr, ok := parseHop(hop)
		if !ok { // what lies beyond may be the client's own invention
			c.loop.engine.cfg.Log.Debug("bad X-Forwarded-For header", "proxy", c.Addr())
			break
		}
		if c.addr = addr.As16(); !c.loop.engine.trusts(addr) {
			break
		}
	}
	encrypted := c.Secure()
	if schemes != nil {
		last := schemes[len(schemes)-1]
		encrypted = strings.EqualFold(last, "https") || strings.EqualFold(last, "wss") // as Traefik says
	}
	if c.flags |= forwarded; encrypted {
		c.flags |= forwardedTLS
	}
}

// listIn joins the comma-separated values of all fields of a name (RFC 9110 §5.3).
func listIn(header http.Header, name string) (values []string) {
	for _, field := range header.Values(name) {
		for value := range strings.SplitSeq(field, ",") {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// parseHop reads an address, to which some proxies add a port.
func parseHop(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(text)
	if withPort, portErr := netip.ParseAddrPort(text); portErr == nil {
		addr, err = withPort.Addr(), nil
	}
	return addr.Unmap(), err == nil && addr.Zone() == ""
}
