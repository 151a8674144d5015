package caps

import (
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"xmppd/session"
)

// known is the verified hashes. A look-up takes no lock and writes nothing.
//
// Anyone can make up hashes without end, so none may push out another that is in use. A hash stays known while a
// session holds its capabilities, or while it is among the newest. The sessions and that number bound the table.
type known struct {
	hashes sync.Map // from key to weak.Pointer[session.Caps]
	newest [4096]atomic.Pointer[session.Caps]
	added  atomic.Uint32
}

// find returns what a hash means, or nil.
func (t *known) find(k key) *session.Caps {
	found, _ := t.hashes.Load(k)
	caps, _ := found.(weak.Pointer[session.Caps])
	return caps.Value()
}

func (t *known) add(k key, caps *session.Caps) {
	entry := weak.Make(caps)
	t.hashes.Store(k, entry)
	t.newest[t.added.Add(1)%uint32(len(t.newest))].Store(caps)
	runtime.AddCleanup(caps, func(k key) { t.hashes.CompareAndDelete(k, entry) }, k)
}
