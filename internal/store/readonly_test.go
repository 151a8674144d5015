package store

import (
	"os"
	"testing"

	"xmppd/internal/account"
)

// testReadOnlyOnAReplica takes read-only hosts that hold ana alone.
func testReadOnlyOnAReplica(t *testing.T, o Options) {
	t.Helper()
	o.ReadOnly = true
	e := newEnv(t, o)
	equal(t, must(e.List(t.Context(), "", "", 10))[0].JID, ana)
	equal(t, e.export()[0].JID, ana)
	check(t, e.Close())
}

func testReadOnlyMakesNothing(t *testing.T, o Options) {
	reading := o
	reading.ReadOnly = true
	is(t, errOf(Open(t.Context(), reading)), ErrEmpty)
	if o.DataDir != "" {
		equal(t, len(must(os.ReadDir(o.DataDir))), 0)
	}
	writer := newEnv(t, o)
	equal(t, writer.Created(), true)
	writer.create(ana)
	reader := newEnv(t, reading)
	reader.load(ana)
	is(t, errOf(reader.Delete(t.Context(), ana)), errOpenedReadOnly)
}

// checkFixtureReadOnly reads a format as it is, and leaves it so.
func checkFixtureReadOnly(t *testing.T, o Options, version int) {
	o.ReadOnly = true
	e, want := newEnv(t, o), fullDump(ana)
	equal(t, e.export()[0], want)
	equal(t, len(must(e.List(t.Context(), "", "", 10))), 2)
	equal(t, must(e.LastVisits(t.Context(), []string{ana}, []account.Run{}))[ana].Activity, want.Activity)
	equal(t, e.count("xmppd_format"), version)
	check(t, e.Close())
}
