package cluster

import (
	"testing"
	"time"

	"xmppd/internal/account"
)

// rounds is a roll with one other node, and a clock.
type rounds struct {
	roll
	now    time.Time
	theirs account.Sign
}

const otherNode = 7

func newRounds() *rounds {
	return &rounds{roll: roll{round: time.Second}, now: time.Now(), theirs: account.Sign{Run: runOf(otherNode)}}
}

// play runs n rounds, in which the other node signs with theirs unless that is silent.
func (r *rounds) play(n int, ours, theirs account.Reach) (everIsolated bool) {
	for range n {
		if r.now = r.now.Add(r.round); theirs != silent {
			r.theirs.At, r.theirs.Reach = r.now, theirs
		}
		r.read([]account.Sign{r.theirs}, true, r.now)
		r.judge(ours, true, r.now)
		everIsolated = everIsolated || r.isIsolated()
	}
	return everIsolated
}

const (
	silent  account.Reach = -1
	nothing               = account.ReachesNothing
	alone                 = account.ReachesNATS
	among                 = account.ReachesNodes
)

func TestOnlyTheNodeThatIsWorseOffIsIsolated(t *testing.T) {
	for name, c := range map[string]struct {
		ours, theirs account.Reach
		isolated     bool
	}{
		"it alone has lost NATS":            {nothing, among, true},
		"one of two has lost NATS":          {nothing, alone, true},
		"its NATS is split from the rest":   {alone, among, true},
		"all have lost NATS":                {nothing, nothing, false},
		"NATS went with the other node":     {nothing, silent, false},
		"the other has lost NATS":           {alone, nothing, false},
		"two are split, and neither better": {alone, alone, false},
	} {
		r := newRounds()
		r.play(5, among, among)
		r.play(1, c.ours, among) // the other is later to notice
		if ever := r.play(10, c.ours, c.theirs); ever != c.isolated || r.isIsolated() != c.isolated {
			t.Errorf("%s: isolated at some time %v, and in the end %v", name, ever, r.isIsolated())
		}
		if r.play(1, among, among) {
			t.Errorf("%s: it stays isolated after it has healed", name)
		}
	}
}

func TestWithoutTheDatabaseOnlyAnIsolatedNodeStaysOut(t *testing.T) {
	for name, c := range map[string]struct {
		before, after account.Reach
		isolated      bool
	}{
		"all may have lost both":     {among, nothing, false},
		"it was known to be cut off": {nothing, nothing, true},
		"it was, and has NATS again": {nothing, alone, false},
	} {
		r := newRounds()
		r.play(10, c.before, among)
		for range 20 {
			r.now = r.now.Add(r.round)
			r.judge(c.after, false, r.now)
		}
		if r.isIsolated() != c.isolated {
			t.Errorf("%s: isolated %v", name, !c.isolated)
		}
	}
}

func TestNodeMayHaveUsersUntilItHasLongStoppedSigning(t *testing.T) {
	r := newRounds()
	expect := func(when string, want int) {
		t.Helper()
		if got := r.unlinked(); got != want {
			t.Errorf("%s: %d nodes are missing, want %d", when, got, want)
		}
	}
	r.theirs.At = r.now.Add(-5 * time.Minute)
	r.play(1, alone, silent)
	expect("an old sign", 0)
	r.play(1, alone, nothing)
	expect("a node that was never met", 1)
	r.link(otherNode)
	expect("linked", 0)
	r.unlink(otherNode, false)
	r.play(100, alone, nothing)
	expect("counted dead, yet signing", 1)
	for range 100 {
		r.read([]account.Sign{r.theirs}, false, r.now)
	}
	r.play(20, alone, silent)
	expect("unable to sign, then silent for 20 s", 1)
	r.play(15, alone, silent)
	expect("silent for 35 s", 0)

	r.play(1, alone, nothing)
	r.read(nil, true, r.now)
	expect("stopped while it was cut off", 0)
	r.link(otherNode)
	r.unlink(otherNode, true)
	r.play(2, alone, nothing)
	expect("stopped, with its last signs read late", 0)
	if r.read(nil, true, r.now); len(r.nodes) != 0 {
		t.Error("a node that is gone stays in memory")
	}
}
