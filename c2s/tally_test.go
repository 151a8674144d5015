package c2s

import "testing"

func TestATallyStaysSmallBehindAMessageThatIsStuck(t *testing.T) {
	const sent = 20 * maxRemembered
	tally, last := &tally{open: []*promised{{}}}, new(promised)
	for range sent { // each is confirmed only after the next has come
		p := new(promised)
		tally.add(p)
		last.over, last = true, p
	}
	stanzas := 0
	for _, p := range tally.open {
		stanzas += 1 + p.behind
	}
	if n := len(tally.open); n > 3*maxRemembered || stanzas != 1+sent || tally.open[n-1] != last {
		t.Errorf("%d entries stand for %d stanzas", n, stanzas)
	}
}
