package session

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/limits"
	"xmppd/internal/stanza"
)

const (
	reliefEvery = time.Second
	// A walk over all sessions is followed by a rest of so many times its length.
	restFactor = 4
	// The rounds that a session has to show that it drains. A slow link takes from its socket only every few seconds,
	// which an account's other streams can wait for, and the node cannot.
	sharePatience, poolPatience = 5, 1
)

var errGivesWay = stanza.StreamError{
	Condition: "resource-constraint", Reason: "buffer-bytes", Text: "Too much output is waiting for you, and the server needs the room",
}

// relief is what Relieve is told.
type relief struct {
	presence atomic.Int64 // the bytes of the output pool that flushing held presence could free

	mu        sync.Mutex // a leaf
	overShare map[*User]struct{}
}

func (r *relief) report(u *User) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.overShare == nil {
		r.overShare = map[*User]struct{}{}
	}
	r.overShare[u] = struct{}{}
}

func (r *relief) reported() (users map[*User]struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	users, r.overShare = r.overShare, nil
	return users
}

// Relieve keeps each account within its share of the output, and the node within its budget, until ctx ends.
// It calls end for each session that has to give way.
func (d *Directory) Relieve(ctx context.Context, clk clock.Clock, end func(*Session, stanza.StreamError)) {
	ticks, stop := clk.NewTicker(reliefEvery)
	defer stop()
	r := reliever{dir: d, end: end}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			r.round()
		}
	}
}

type reliever struct {
	dir *Directory
	end func(*Session, stanza.StreamError)
	// The sessions that should give way.
	forShare, forPool map[*Session]warning
	rest              time.Duration
}

// warning is what a session held when it was last seen to drain, and the rounds since.
type warning struct{ bytes, rounds int }

// holder is a session and what it holds.
type holder struct {
	*Session
	bytes int
}

func (r *reliever) round() {
	d, warned := r.dir, map[*Session]warning{}
	for u := range d.relief.reported() {
		if r.giveWay(holdersOf(u, nil), u.excess(d.share()), sharePatience, r.forShare, warned) {
			d.relief.report(u)
		}
	}
	r.forShare = warned

	if r.rest -= reliefEvery; r.rest <= 0 {
		start := time.Now()
		r.relievePool()
		r.rest = restFactor * time.Since(start)
	}
}

func (r *reliever) relievePool() {
	d, before := r.dir, r.forPool
	pool := &d.budget.Output
	r.forPool = nil
	// Phones are not woken for what would free little.
	flush := pool.Over(limits.Half) && int(d.relief.presence.Load()) > pool.Size()/8
	if !flush && !pool.Over(limits.Critical) {
		return
	}
	var holders []holder
	var held int
	for u := range d.Users {
		holders = holdersOf(u, holders)
		for s := range u.Sessions {
			if held += s.holding(); flush && s.Has(inactive) && s.queued.Load() > 0 {
				s.flushHeld()
			}
		}
	}
	if pool.Over(limits.Critical) {
		r.forPool = map[*Session]warning{}
		// The rest of the pool is on its way to storage, and closing more sessions would only add to it.
		r.giveWay(holders, min(pool.Used(), held)-pool.Mark(limits.Short), poolPatience, before, r.forPool)
	}
}

func holdersOf(u *User, holders []holder) []holder {
	for s := range u.Sessions {
		if n := s.holding(); n > smallHolding {
			holders = append(holders, holder{s, n})
		}
	}
	return holders
}

// flushHeld sends an inactive client the presence that is held back for it, which XEP-0352 §3.2 leaves to the server.
func (s *Session) flushHeld() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil && s.box != nil && s.box.pinned > 0 {
		s.box.awake = true
		s.link.Wake(false)
	}
}

// giveWay frees excess bytes, from the largest holders down. Each first forgoes what it only kept in case of a
// resumption, and has some rounds in which to show that it is draining. It reports whether any has been spared so far.
func (r *reliever) giveWay(holders []holder, excess, patience int, before, warned map[*Session]warning) (again bool) {
	slices.SortFunc(holders, func(a, b holder) int { return cmp.Compare(b.bytes, a.bytes) })
	for _, h := range holders {
		if excess <= 0 {
			break
		}
		h.Forgo()
		left := h.holding()
		switch was, known := before[h.Session]; {
		case left < h.bytes*7/8:
			excess, again = excess-(h.bytes-left), true
		case !known || was.bytes-left > min(was.bytes/8, behindBytes):
			excess, again, warned[h.Session] = excess-h.bytes, true, warning{bytes: left}
		case was.rounds+1 < patience && h.Link() != nil:
			excess, again, warned[h.Session] = excess-h.bytes, true, warning{was.bytes, was.rounds + 1}
		default:
			excess -= h.bytes
			r.dir.metrics.Limited.Inc("buffer-bytes")
			r.end(h.Session, errGivesWay)
		}
	}
	return again
}
