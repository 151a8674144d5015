package xmlstream

import (
	"strings"
	"sync"
	"testing"
)

func TestCloneOfALargeTreeWaitsAtTheSizeOfItsXML(t *testing.T) {
	p, tree := opened(t, usual)
	xml := `<a xmlns:p='&#117;' stream:x='1'>` + strings.Repeat(`<p:b c=''/>`, 2000) + `</a>`
	in := []byte(" " + xml + "<next/>")
	if _, _, err := p.Next(tree, in, defaults); err != nil {
		t.Fatal(err)
	}
	want, kept := describe(tree.Root()), tree.Root().Clone()
	clear(in)
	if raw, size := kept.Raw(), kept.tree.size(); string(raw) != xml || size > 2*len(xml) {
		t.Errorf("%d bytes are kept as %d, in %d of memory", len(xml), len(raw), size)
	}
	var readers sync.WaitGroup
	for _, el := range []Element{kept, kept, kept.Clone()} {
		readers.Go(func() {
			if got := describe(el); got != want {
				t.Errorf("the clone became %.200s", got)
			}
		})
	}
	readers.Wait()
}
