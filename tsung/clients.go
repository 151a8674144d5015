package tsung

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"strings"
)

const (
	defaultUsersPerVM = 50_000

	// Linux gives a source address about 28,000 ports, and gets slow to find a free one long before they run out.
	portsPerAddress         = 20_000
	portsPerLoopbackAddress = 10_000
)

// client is one machine that makes load.
type client struct {
	Host      string
	VMs       int
	MaxUsers  int // of one VM
	Addresses []string
	Needed    int // source addresses, when it needs several and has to find them on its interface
}

// spread shares the users among the machines, and gives each enough Erlang VMs and source addresses.
func (p plan) spread() ([]client, error) {
	specs := p.Clients
	if len(specs) == 0 {
		specs = []string{"localhost"}
	}
	server, _ := netip.ParseAddr(p.Host)
	loopback := p.Host == "localhost" || server.Is4() && server.IsLoopback()
	if loopback && len(specs) > 1 {
		return nil, fmt.Errorf("several clients cannot all reach a server at %s: name it by an address that they share", p.Host)
	}
	users, ports := divideUp(p.Users, len(specs)), divideUp(p.Logins(), len(specs)) // a closed connection holds its port a while
	var clients []client
	for _, spec := range specs {
		host, list, listed := strings.Cut(spec, "=")
		if !isHostName(host) {
			return nil, fmt.Errorf("a client must be HOST or HOST=ADDRESS,ADDRESS, not %q", spec)
		}
		c := client{Host: host, VMs: divideUp(users, cmp.Or(p.UsersPerVM, defaultUsersPerVM))}
		c.MaxUsers = divideUp(users, c.VMs) + 100 // Tsung starts another VM on reaching this, and rounds each share up
		var err error
		if c.Host, err = erlangHost(host, len(specs) == 1 && c.VMs == 1); err != nil {
			return nil, err
		}
		if len(clients) > 0 && c.longName() != clients[0].longName() {
			return nil, fmt.Errorf("the clients %s and %s cannot work together: name all by address or with their domain, or all by a short name", specs[0], spec)
		}
		needed := divideUp(ports, portsPerAddress)
		switch {
		case listed:
			c.Addresses = strings.Split(list, ",")
			for _, address := range c.Addresses {
				if _, err := netip.ParseAddr(address); err != nil || !isHostName(address) {
					return nil, fmt.Errorf("client %s: %q is not an IP address", host, address)
				}
			}
			if len(c.Addresses) < needed {
				return nil, fmt.Errorf("client %s makes %d connections, which needs %d source addresses, not %d", host, ports, needed, len(c.Addresses))
			}
		case loopback && ports > portsPerLoopbackAddress:
			address := netip.AddrFrom4([4]byte{127, 0, 1, 0}) // on Linux, all of 127.0.0.0/8 is local
			for range divideUp(ports, portsPerLoopbackAddress) {
				address = address.Next()
				c.Addresses = append(c.Addresses, address.String())
			}
		case needed > 1:
			c.Needed = needed
		}
		clients = append(clients, c)
	}
	return clients, nil
}

// erlangHost is what Tsung must call a machine. With alone set, it has the only VM of the run.
func erlangHost(host string, alone bool) (string, error) {
	switch own := host == "localhost" || host == "127.0.0.1" || host == "::1"; {
	case own && alone:
		return "localhost", nil
	case own: // Erlang starts VMs without ssh only on the host that it knows as its own
		name, err := os.Hostname()
		short, _, _ := strings.Cut(name, ".")
		return short, err
	case strings.Contains(host, ":"):
		return "", fmt.Errorf("client %s: Tsung takes a name or an IPv4 address", host)
	}
	return host, nil
}

// longName reports whether Erlang must use long names, which it cannot mix with short ones.
func (c client) longName() bool { return strings.Contains(c.Host, ".") }

func divideUp(a, b int) int { return (a + b - 1) / b }
