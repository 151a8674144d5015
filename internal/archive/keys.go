package archive

import (
	"sync/atomic"

	"xmppd/internal/account"
)

// keys is a clock that never runs behind a key that this node has heard of, so an answer follows its question whatever
// the nodes' clocks say.
type keys struct{ last, number atomic.Int64 }

func (k *keys) witness(key account.Key) {
	for last := k.last.Load(); int64(key) > last && !k.last.CompareAndSwap(last, int64(key)); {
		last = k.last.Load()
	}
}

// NewKey is greater than all before it.
func (l *Log) NewKey() account.Key {
	const tick = account.KeysPerMicrosecond
	now := int64(account.KeyAt(l.Now()))
	for {
		last := l.keys.last.Load()
		if next := max(now, last/tick*tick+tick) + l.keys.number.Load(); l.keys.last.CompareAndSwap(last, next) {
			return account.Key(next)
		}
	}
}

// Witness takes in a key of another node's.
func (l *Log) Witness(key account.Key) { l.keys.witness(key) }

// SetNumber gives this node a number that no other has.
func (l *Log) SetNumber(n int) { l.keys.number.Store(int64(n % account.KeysPerMicrosecond)) }
