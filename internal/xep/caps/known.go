package caps

import (
	"hash/maphash"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"xmppd/session"
)

// known is the verified hashes. A look-up takes a read lock on one part of them.
//
// Anyone can make up hashes without end, so none may push out another that is in use. A hash stays known while a
// session holds its capabilities, or while it is among the newest. The sessions and that number bound the table.
type known struct {
	parts  [64]knownPart
	newest [4096]atomic.Pointer[session.Caps]
	added  atomic.Uint32
}

type knownPart struct {
	mu     sync.RWMutex
	hashes map[key]weak.Pointer[session.Caps]
	_      [32]byte // a cache line each
}

var knownSeed = maphash.MakeSeed()

func (t *known) part(k key) *knownPart {
	return &t.parts[maphash.String(knownSeed, k.ver)%uint64(len(t.parts))]
}

// find returns what a hash means, or nil.
func (t *known) find(k key) *session.Caps {
	p := t.part(k)
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.hashes[k].Value()
}

func (t *known) add(k key, caps *session.Caps) {
	p, entry := t.part(k), weak.Make(caps)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hashes == nil {
		p.hashes = map[key]weak.Pointer[session.Caps]{}
	}
	p.hashes[k] = entry
	t.newest[t.added.Add(1)%uint32(len(t.newest))].Store(caps)
	runtime.AddCleanup(caps, func(k key) { p.forget(k, entry) }, k)
}

func (p *knownPart) forget(k key, entry weak.Pointer[session.Caps]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hashes[k] == entry {
		delete(p.hashes, k)
	}
}
