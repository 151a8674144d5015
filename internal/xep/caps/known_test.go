package caps

import (
	"runtime"
	"strconv"
	"testing"

	"xmppd/session"
)

func TestMadeUpHashesPushOutNoneThatIsInUse(t *testing.T) {
	var table known
	named := func(ver string) key { return key{hash: "sha-1", ver: ver} }
	used := &session.Caps{Ver: "used"}
	table.add(named("used"), used)
	flood := 3 * len(table.newest)
	for i := range flood {
		table.add(named(strconv.Itoa(i)), &session.Caps{Ver: strconv.Itoa(i)})
	}
	for range 1000 { // cleanups run some time after a collection
		runtime.GC()
		if table.size() <= len(table.newest)+1 {
			break
		}
	}
	if got, want := table.size(), len(table.newest)+1; got != want {
		t.Errorf("the table holds %d hashes, want %d", got, want)
	}
	if table.find(named("used")) != used {
		t.Error("the hash that is in use was forgotten")
	}
	if table.find(named("0")) != nil || table.find(named(strconv.Itoa(flood-1))) == nil {
		t.Error("of the hashes that nobody uses, only the newest should stay")
	}
}

func (t *known) size() (n int) {
	for range t.hashes.Range {
		n++
	}
	return n
}
