package xmlstream

import (
	"bytes"
	"math/bits"
)

// fewAttributes are quicker to compare in pairs than to hash.
const fewAttributes = 6

// repeats reports whether a tag has an attribute twice (XML 1.0 §3.1), even under two prefixes (Namespaces in XML §6.3).
// It takes linear time, since a stanza can hold hundreds of tags with as many attributes as are allowed.
func (t *Tree) repeats(attrs []attribute) bool {
	if len(attrs) <= fewAttributes {
		for i := range attrs {
			for j := range i {
				if t.sameName(&attrs[i], &attrs[j]) {
					return true
				}
			}
		}
		return false
	}
	var room [256]int32
	slots := room[:] // by hash: 1 + the index of an attribute
	if 2*len(attrs) > len(slots) {
		slots = make([]int32, 2<<bits.Len(uint(len(attrs))))
	}
	mask := uint32(len(slots) - 1)
	for i := range attrs {
		at := t.nameHash(&attrs[i])
		for ; slots[at&mask] != 0; at++ {
			if t.sameName(&attrs[i], &attrs[slots[at&mask]-1]) {
				return true
			}
		}
		slots[at&mask] = int32(i) + 1
	}
	return false
}

func (t *Tree) nameHash(a *attribute) uint32 {
	if a.ns == noNamespace {
		return hash(t.qualified(a.name))
	}
	return hash(t.local(a.name)) + t.uriHash(a.ns)
}

func (t *Tree) sameName(a, b *attribute) bool {
	if a.ns == noNamespace || b.ns == noNamespace {
		return bytes.Equal(t.qualified(a.name), t.qualified(b.name))
	}
	// The hashes spare comparing two long namespace names again on every element.
	return t.uriHash(a.ns) == t.uriHash(b.ns) && bytes.Equal(t.local(a.name), t.local(b.name)) && bytes.Equal(t.uri(a.ns), t.uri(b.ns))
}
