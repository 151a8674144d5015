package xmlstream

import (
	"slices"
	"sync"
)

// maxClonedEntries is how many elements and attributes a clone copies. A tree can be fifteen times the size of its
// XML, so with more a clone keeps only the XML while it waits for a worker, and is parsed again when it is first read.
const maxClonedEntries = 64

// Clone returns e in a private copy of its whole stanza, which any number of goroutines may read.
func (e Element) Clone() Element {
	t := e.tree
	if t == nil {
		return e
	}
	c := &Tree{doc: slices.Clone(t.doc[:t.pos]), header: t.header, used: t.used, scanner: t.scanner}
	if t.packed != nil || len(t.nodes)+len(t.attrs) > maxClonedEntries {
		c.packed = new(sync.Once)
	} else {
		c.nodes, c.attrs, c.decls, c.decoded = slices.Clone(t.nodes), slices.Clone(t.attrs), slices.Clone(t.decls), slices.Clone(t.decoded)
	}
	return Element{c, e.index}
}

func (t *Tree) unpack() {
	t.packed.Do(func() {
		var whole Tree
		whole.reset(t.doc, t.header, t.mode, t.limits)
		_, _ = whole.scan() // it has passed before
		t.nodes, t.attrs, t.decls, t.decoded = whole.nodes, whole.attrs, whole.decls, whole.decoded
	})
}
