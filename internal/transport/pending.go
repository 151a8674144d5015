package transport

import (
	"hash/maphash"
	"net/netip"
	"sync"

	"golang.org/x/sys/cpu"
)

// pendingCounts is the connections that have not logged in, by addressKey. Every loop changes it at each login.
type pendingCounts [64]pendingShard

type pendingShard struct {
	mu     sync.Mutex
	counts map[netip.Addr]int
	_      cpu.CacheLinePad
}

var pendingSeed = maphash.MakeSeed()

// addressKey counts an IPv6 address as its /64, which one subscriber holds whole.
func addressKey(addr netip.Addr) netip.Addr {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

func (p *pendingCounts) find(c *Conn) (*pendingShard, netip.Addr) {
	key := addressKey(c.Addr())
	return &p[maphash.Comparable(pendingSeed, key)%uint64(len(p))], key
}

func (d *door) enterPending(c *Conn, limit int) bool {
	if c.Exempt() || c.awaitsForwarded() {
		return true
	}
	shard, key := d.pending.find(c)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.counts[key] >= limit {
		return false
	}
	if shard.counts == nil {
		shard.counts = map[netip.Addr]int{}
	}
	shard.counts[key]++
	c.flags |= pending
	return true
}

func (d *door) leavePending(c *Conn) {
	if !c.is(pending) {
		return
	}
	c.flags &^= pending
	shard, key := d.pending.find(c)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.counts[key]--; shard.counts[key] == 0 {
		delete(shard.counts, key)
	}
}
