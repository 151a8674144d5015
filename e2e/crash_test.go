package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

var kills = flag.Int("kills", 5, "how many times to kill the server on each database")

// cycle is what a pair of users does over and over, and the state that each step leaves: a's subscription and
// ask, b's subscription, and whether a request waits for b.
var cycle = []struct {
	byB         bool
	kind, state string
}{
	{false, "subscribe", "none subscribe none true"},
	{true, "subscribed", "to  from false"},
	{false, "unsubscribe", "none  none false"},
}

// pair counts the changes that the server has acknowledged to two users.
type pair struct {
	a, b           string
	steps, renames int
}

// try sends xml, which ends with an IQ whose id is "done", and reports whether the server answered before it died.
func try(t *testing.T, c *xmpptest.Client, xml string) bool {
	for err := c.Write(xml); err == nil; {
		var e xmpptest.Element
		if e, err = c.Next(); e.Attr["type"] == "error" {
			t.Errorf("%s was refused: %v", xml, e)
			return false
		} else if e.Attr["id"] == "done" {
			return true
		}
	}
	return false
}

func (p *pair) write(t *testing.T, a, b *xmpptest.Client, acknowledged func()) {
	for {
		step, from, to := cycle[p.steps%len(cycle)], a, b
		if step.byB {
			from, to = b, a
		}
		if !try(t, from, fmt.Sprintf(`<presence to='%s' type='%s'/><iq type='get' id='done'>`+ping+`</iq>`, to.Bare(), step.kind)) {
			return
		}
		p.steps++
		acknowledged()
		if !try(t, a, fmt.Sprintf(`<iq type='set' id='done'>`+rosterItem(`<item jid='%s' name='%d'/>`)+`</iq>`, b.Bare(), p.renames+1)) {
			return
		}
		p.renames++
		acknowledged()
	}
}

// check finds every acknowledged change, and the one that was under way either whole or absent.
func (p *pair) check(t *testing.T, a, b *xmpptest.Client) {
	ours, theirs := a.Roster()[b.Bare()], b.Roster()[a.Bare()]
	if ours.Attr["ask"] != "" {
		b.Await(`<presence type='subscribe'/>`)
	}
	waits := ours.Attr["ask"] != "" || len(only(b.Drain(), `<presence type='subscribe'/>`)) > 0
	switch state := fmt.Sprintf("%s %s %s %v", ours.Attr["subscription"], ours.Attr["ask"], theirs.Attr["subscription"], waits); state {
	case cycle[(p.steps+len(cycle)-1)%len(cycle)].state:
	case cycle[p.steps%len(cycle)].state:
		p.steps++
	default:
		t.Fatalf("after %d steps %s and %s are in the state %q", p.steps, p.a, p.b, state)
	}
	if name, _ := strconv.Atoi(ours.Attr["name"]); name == p.renames+1 {
		p.renames++
	} else if name != p.renames {
		t.Fatalf("rename %d was acknowledged, but the item is %v", p.renames, ours)
	}
}

func TestAcknowledgedRosterChangesSurviveSIGKILL(t *testing.T) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { killDuringWrites(t, "") })
	testenv.OnEachDatabase(t, func(t *testing.T, launch testenv.Start) { killDuringWrites(t, launch(t).URL(t)) })
}

func killDuringWrites(t *testing.T, url string) {
	options := []xmpptest.Option{xmpptest.Database(url), xmpptest.Unthrottled()}
	var pairs []*pair
	for i := range 4 {
		p := &pair{a: fmt.Sprint("a", i), b: fmt.Sprint("b", i)}
		pairs, options = append(pairs, p), append(options, xmpptest.Related(p.a, p.b, 0))
	}
	srv := xmpptest.StartProcess(t, options...)
	random := rand.New(rand.NewPCG(1, 1))
	for round := 0; ; round++ {
		var writers []func()
		countdown := make(chan struct{})
		for _, p := range pairs {
			a, b := srv.Online(p.a), srv.Online(p.b)
			p.check(t, a, b)
			writers = append(writers, func() {
				p.write(t, a, b, func() {
					select {
					case countdown <- struct{}{}:
					default:
					}
				})
			})
		}
		if round == *kills {
			return
		}
		var writing sync.WaitGroup
		for _, writer := range writers {
			writing.Go(writer)
		}
		go func() { writing.Wait(); close(countdown) }()
		for range 10 + random.IntN(50) {
			if _, alive := <-countdown; !alive {
				t.Fatal("the writers stopped before the kill")
			}
		}
		srv.Kill()
		writing.Wait()
		srv.Restart()
	}
}
