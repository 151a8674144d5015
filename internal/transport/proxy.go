package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// HAProxy's PROXY protocol: §2.1 of its specification is version 1, and §2.2 is version 2.
const (
	proxyV1        = "PROXY "
	proxyV1Longest = 107
	proxyV2        = "\r\n\r\n\x00\r\nQUIT\n"
	proxyV2Fixed   = 16
	proxyV2Longest = 4096 // with the extensions, which are skipped
)

// readProxyHeader returns what follows the header, once all of it has come.
func (c *Conn) readProxyHeader(data []byte) (rest []byte) {
	data = c.resume(wireStage, data)
	source, n, err := parseProxyHeader(data)
	if err != nil {
		c.loop.engine.cfg.Log.Debug("bad PROXY header", "proxy", c.Addr(), "error", err)
		c.Abort(reasonProxy)
		return nil
	}
	if n == 0 {
		c.suspend(wireStage, data)
		return nil
	}
	c.suspend(wireStage, nil)
	c.flags &^= awaitsProxy
	if source.IsValid() {
		c.addr = source.As16()
	}
	if !c.admitProxied() {
		return nil
	}
	c.begin()
	return data[n:]
}

// parseProxyHeader returns the length of the header at the start of data, or 0 if more is needed. The source is not valid
// if the proxy names none, as in its own health checks.
func parseProxyHeader(data []byte) (source netip.Addr, n int, err error) {
	begins := func(signature string) bool {
		n := min(len(data), len(signature))
		return string(data[:n]) == signature[:n]
	}
	switch {
	case begins(proxyV1):
		return parseProxyV1(data)
	case begins(proxyV2):
		return parseProxyV2(data)
	default:
		return source, 0, errors.New("the connection does not begin with a PROXY header")
	}
}

func parseProxyV1(data []byte) (source netip.Addr, n int, err error) {
	line, _, whole := bytes.Cut(data[:min(len(data), proxyV1Longest)], []byte("\r\n"))
	if !whole {
		if len(data) >= proxyV1Longest {
			err = fmt.Errorf("the line is longer than %d bytes", proxyV1Longest)
		}
		return source, 0, err
	}
	fields := strings.Split(string(line), " ")[1:]
	if fields[0] == "UNKNOWN" {
		return source, len(line) + 2, nil
	}
	if len(fields) != 5 || fields[0] != "TCP4" && fields[0] != "TCP6" {
		return source, 0, errors.New("want TCP4 or TCP6, two addresses and two ports")
	}
	for _, port := range fields[3:] {
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			return source, 0, fmt.Errorf("%q is not a port", port)
		}
	}
	var addrs [2]netip.Addr
	for i, text := range fields[1:3] {
		addrs[i], err = netip.ParseAddr(text)
		if err != nil || addrs[i].Is4() != (fields[0] == "TCP4") || addrs[i].Zone() != "" {
			return source, 0, fmt.Errorf("%q is not a %s address", text, fields[0])
		}
	}
	return addrs[0], len(line) + 2, nil
}

func parseProxyV2(data []byte) (source netip.Addr, n int, err error) {
	const (
		local, proxy, unspecified = 0x20, 0x21, 0x00
		tcp4, tcp6, unixStream    = 0x11, 0x21, 0x31
		udp4, udp6, unixDatagram  = 0x12, 0x22, 0x32 // how the client reached the proxy, as with QUIC
	)
	if len(data) < proxyV2Fixed {
		return source, 0, nil
	}
	command, family := data[12], data[13]
	n = proxyV2Fixed + int(binary.BigEndian.Uint16(data[14:]))
	switch {
	case command != local && command != proxy:
		return source, 0, fmt.Errorf("unknown version and command %#x", command)
	case n > proxyV2Longest:
		return source, 0, fmt.Errorf("the header is longer than %d bytes", proxyV2Longest)
	case len(data) < n:
		return source, 0, nil
	}
	switch body := data[proxyV2Fixed:n]; {
	case command == local, family == unspecified, family == unixStream, family == unixDatagram:
	case (family == tcp4 || family == udp4) && len(body) >= 2*4+4:
		source = netip.AddrFrom4([4]byte(body))
	case (family == tcp6 || family == udp6) && len(body) >= 2*16+4:
		source = netip.AddrFrom16([16]byte(body))
	default:
		return source, 0, fmt.Errorf("%d bytes are not two addresses of the family %#x", len(body), family)
	}
	return source, n, nil
}
