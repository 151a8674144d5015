package promise

import (
	"flag"
	"math/rand/v2"
	"sync"
	"testing"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

var (
	rounds = flag.Int("rounds", len(faults), "how many rounds to play on each kind of service")
	seed   = flag.Uint64("seed", 1, "the seed of what the devices and the faults do")
)

func TestMain(m *testing.M) { xmpptest.Main(m) }

func TestAcknowledgedMessagesAreNeverLost(t *testing.T) { // XEP-0198 §4, XEP-0313 §4, XEP-0359
	var all sync.WaitGroup // they mostly wait, so -parallel need not hold them back
	defer all.Wait()
	for name, l := range map[string]layout{
		"SQLite":     {nodes: 1, archive: true},
		"MariaDB":    {nodes: 1, archive: true, database: testenv.MariaDB},
		"MySQL":      {nodes: 1, archive: true, database: testenv.MySQL},
		"ThreeNodes": {nodes: 3, archive: true, database: testenv.MariaDB},
		"NoArchive":  {nodes: 1},
	} {
		all.Go(func() { t.Run(name, func(t *testing.T) { play(t, l) }) })
	}
}

// round is the service and its users, with the choices that the faults make.
type round struct {
	*service
	*crowd
	dice *rand.Rand
}

// faults each come once in so many rounds. Only two kill, since a cluster takes eight seconds to give a node up.
var faults = []struct {
	name string
	play func(round)
}{
	{"nothing fails", func(r round) { r.talk(100, 200) }},
	{"the database is frozen", func(r round) {
		thaw := r.freeze()
		r.talk(200, 350) // longer than the server waits for a write
		thaw()
	}},
	{"the database stutters", func(r round) {
		for range 3 {
			thaw := r.freeze()
			r.talk(5, 60)
			thaw()
			r.talk(5, 30)
		}
	}},
	{"nodes are killed and return at once", func(r round) {
		r.kill().Restart()
		r.talk(10, 80)
		r.kill().Restart()
	}},
	{"a node is killed while the database is frozen", func(r round) {
		thaw := r.freeze()
		r.talk(20, 300)
		node := r.kill()
		r.talk(0, 50)
		thaw()
		if r.dice.IntN(2) == 0 { // it is missed before it returns
			r.awaitNodes(node)
		}
		node.Restart()
	}},
}

func play(t *testing.T, l layout) {
	s := start(t, l)
	r := round{s, gather(t, s.addrs(), l.archive), rand.New(rand.NewPCG(*seed, 1))}
	var order []int
	for n := range *rounds {
		if n%len(faults) == 0 {
			order = r.dice.Perm(len(faults))
		}
		fault := faults[order[n%len(faults)]]
		r.begin(n+1, fault.name)
		r.talk(30, 80)
		fault.play(r)
		r.talk(30, 80)
		r.awaitNodes(nil)
		r.settle()
	}
	r.finish()
}

// talk lets the devices take some steps.
func (r round) talk(least, most int) { r.awaitSteps(least + r.dice.IntN(most-least)) }

func (r round) kill() *xmpptest.Process {
	node := r.nodes[r.dice.IntN(len(r.nodes))]
	r.noteKill(node.Settings.Listen)
	node.Kill()
	return node
}

func (r round) freeze() (thaw func()) {
	r.announce("the database is frozen")
	release := r.stall()
	return func() {
		release()
		r.announce("the database is thawed")
	}
}
