package sysctl

import (
	"fmt"
	"net/netip"
	"strings"
)

// widestPorts leaves out only the privileged ports.
var widestPorts = values{1024, 65535}

// checkPorts covers the limit that only the connecting side has: each connection to one server port needs its own
// pair of source address and source port.
func (r root) checkPorts(o Options) []finding {
	n := uint64(o.Connections)
	addresses, addressErr := r.sourceAddresses(o.Loopback)
	usable := max(addresses, 1)

	ports := finding{Row: Row{Setting: portRange, Needed: widestPorts.String(), Why: "source ports of each source address"}}
	current, err := r.get(portRange, 2)
	if err != nil {
		ports.readErr = err
		ports.unknown(advise(portRange, widestPorts, err))
		return []finding{ports}
	}
	ports.current, ports.want = current, current
	if portsIn(current)*usable < n {
		// Here more is a wider range, so the first number goes down.
		ports.want = values{min(current[0], widestPorts[0]), max(current[1], widestPorts[1])}
	}
	ports.Current, ports.Needed = current.String(), ports.want.String()
	ports.Status = verdict(ports.Current == ports.Needed)
	if ports.Status == Short {
		ports.holds = func(n uint64) bool { return n <= portsIn(current)*usable }
	}

	each := max(portsIn(ports.want), 1)
	sources := o.bound("source addresses", fmt.Sprintf("each gives %d connections to one server port", each),
		addresses, func(n uint64) uint64 { return (n + each - 1) / each }, formatLimit)
	if addressErr != nil {
		sources.unknown(addressErr.Error())
	} else if sources.Status == Short {
		sources.Advice = "add some with `ip address add`, use more hosts, or pass --loopback if the server is on this one"
	}
	return []finding{ports, sources}
}

func portsIn(v values) uint64 { return max(v[1]+1, v[0]) - v[0] }

// sourceAddresses counts the host's own IPv4 addresses that can reach the server.
func (r root) sourceAddresses(loopback bool) (uint64, error) {
	if loopback {
		return 1<<24 - 2, nil
	}
	trie, err := r.read("/proc/net/fib_trie")
	if err != nil {
		return 0, err
	}
	local := map[netip.Addr]bool{}
	var leaf netip.Addr
	for line := range strings.Lines(trie) {
		line = strings.TrimSpace(line)
		if text, found := strings.CutPrefix(line, "|-- "); found {
			leaf, _ = netip.ParseAddr(text)
		} else if line == "/32 host LOCAL" && leaf.IsValid() && !leaf.IsLoopback() {
			local[leaf] = true
		}
	}
	return uint64(len(local)), nil
}
