package auth

import (
	"sync"

	"golang.org/x/sys/cpu"
)

const (
	ledgerAccounts = 1 << 22
	ledgerShards   = 256
)

// A ledger holds a little for each account that has logged in, and grows only with them. When it is full, a newcomer
// replaces one at random. It keeps 40 bits of an account's key, so now and then two accounts share a value, which must
// itself say whose it is.
type ledger[V haunts | []recentToken] [ledgerShards]struct {
	mu     sync.Mutex
	values map[uint32]V
	_      cpu.CacheLinePad
}

// get returns a value that stays as it is.
func (l *ledger[V]) get(account uint64) V {
	shard := &l[account%ledgerShards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	return shard.values[uint32(account>>32)]
}

// update replaces a value with what edit makes of it. edit must not change the old one.
func (l *ledger[V]) update(account uint64, edit func(V) V) {
	shard, key := &l[account%ledgerShards], uint32(account>>32)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	old, known := shard.values[key]
	if shard.values == nil {
		shard.values = map[uint32]V{}
	} else if !known && len(shard.values) >= ledgerAccounts/ledgerShards {
		for other := range shard.values {
			delete(shard.values, other)
			break
		}
	}
	shard.values[key] = edit(old)
}
