package cluster

import (
	"maps"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/cluster/bus"
)

// In rounds, in each of which a node signs the roll and reads it.
const (
	freshRounds    = 3  // a sign still says how far its node reaches
	isolatedRounds = 4  // longer than that, so that nodes that lose NATS together all stay
	goneRounds     = 30 // a node that has neither a link nor a new sign has no users
)

// roll is the other nodes that may have users. NATS cannot tell a node that has died from one that is cut off, nor name
// one that it has never carried, so each node also signs in the database.
type roll struct {
	round time.Duration

	mu        sync.Mutex
	nodes     map[account.Run]*entry
	outranked time.Time // since when this node has been worse off than another; zero if it is not
	isolated  bool
}

type entry struct {
	sign   account.Sign
	signed time.Time // by this node's clock
	quiet  int       // rounds since then, but for those in which it may have been unable to sign
	linked bool
	left   bool // it said goodbye
	named  bool // in the log, since it was last linked
}

func runOf(id bus.ID) account.Run { return account.Run(id | 1<<63) }

func (r *roll) entry(run account.Run) *entry {
	if r.nodes == nil {
		r.nodes = map[account.Run]*entry{}
	}
	if r.nodes[run] == nil {
		r.nodes[run] = new(entry)
	}
	return r.nodes[run]
}

func (r *roll) link(id bus.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entry(runOf(id))
	e.linked, e.named = true, false
}

func (r *roll) unlink(id bus.ID, left bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entry(runOf(id))
	e.linked, e.left, e.quiet = false, left, 0
}

// read takes in the others' signs. writable says that they could have made new ones. It returns how many nodes have
// newly turned out to be at work without a link.
func (r *roll) read(signs []account.Sign, writable bool, now time.Time) (apart int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	listed := make(map[account.Run]bool, len(signs))
	for _, sign := range signs {
		listed[sign.Run] = true
		switch e := r.entry(sign.Run); {
		case e.sign.At.IsZero(): // only here do the two clocks have to agree
			age := max(now.Sub(sign.At), 0)
			e.sign, e.signed, e.quiet = sign, now.Add(-age), int(age/r.round)
		case !e.sign.At.Equal(sign.At):
			e.sign, e.signed, e.quiet = sign, now, 0
			if !e.linked && !e.left && !e.named {
				e.named = true
				apart++
			}
		}
	}
	maps.DeleteFunc(r.nodes, func(run account.Run, e *entry) bool {
		if writable {
			e.quiet++
		}
		struckOff := !e.sign.At.IsZero() // as a node does when it stops
		return !listed[run] && !e.linked && (struckOff || !e.mayHaveUsers())
	})
	return apart
}

func (e *entry) mayHaveUsers() bool { return !e.left && e.quiet <= goneRounds }

// unlinked counts the nodes that may have users and cannot be asked.
func (r *roll) unlinked() (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.nodes {
		if !e.linked && e.mayHaveUsers() {
			n++
		}
	}
	return n
}

// judge ends a round, and reports whether this node has just become isolated: clients are better off at another.
// One that has neither NATS nor a roll that works stays as it is, since all may have lost both.
func (r *roll) judge(ours account.Reach, works bool, now time.Time) (news bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	worse := r.isolated && !works && ours == account.ReachesNothing
	for _, e := range r.nodes {
		worse = worse || !e.left && e.sign.Reach > ours && now.Sub(e.signed) < freshRounds*r.round
	}
	if !worse {
		r.outranked = time.Time{}
	} else if r.outranked.IsZero() {
		r.outranked = now
	}
	was := r.isolated
	r.isolated = worse && now.Sub(r.outranked) >= isolatedRounds*r.round
	return r.isolated && !was
}

func (r *roll) isIsolated() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.isolated
}
