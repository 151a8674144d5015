package component

import (
	"fmt"
	"slices"
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file follows the connections of a domain as they come and go.

// maxHere bounds a domain's connections to one node, since each stanza's way is chosen among them all.
const maxHere = 64

var errTooMany = stanza.StreamError{
	Condition: "resource-constraint", Reason: "component-connections", Text: fmt.Sprintf("A component may have %d connections to a node", maxHere),
}

// join lets a stream in that has proved secret, or says why not.
func (srv *Server) join(s *stream, secret string) (refusal stanza.StreamError) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	d := srv.domains[s.name]
	switch {
	case srv.stopping != nil:
		return *srv.stopping
	case d == nil || srv.secrets[s.name] != secret:
		return errNewSecret
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.here) >= maxHere {
		srv.router.Metrics.Limited.Inc(errTooMany.Reason)
		return errTooMany
	}
	s.domain = d
	d.relink(append(slices.Clone(d.links), link{id: s.id, stream: s}))
	d.announce()
	return refusal
}

// leave takes a stream out. What has not been written to it goes to the other connections, or back to its senders.
func (srv *Server) leave(s *stream) {
	type failure struct {
		Parcel
		why error
	}
	var failed []failure
	d := s.domain
	d.mu.Lock()
	d.relink(d.links.without(func(l link) bool { return l.stream == s }))
	d.announce()
	s.wasLast = len(d.links) == 0
	for p := range s.drain(true) {
		if p.Late = true; p.Stanza.Kind == session.Available { // the repair tells it afresh
			continue
		}
		if srv.withdrawn(p) { // its farewell may have gone ahead, by another connection
			failed = append(failed, failure{p, errAway})
		} else if err := d.send(p); err != nil {
			failed = append(failed, failure{p, err})
		}
	}
	d.mu.Unlock()
	for _, f := range failed {
		srv.giveBack(f.Parcel, f.why)
	}
	srv.mu.Lock()
	defer srv.mu.Unlock()
	srv.prune()
}

// withdrawn reports whether a parcel is a user's directed presence that no longer holds.
func (srv *Server) withdrawn(p Parcel) bool {
	if p.State || p.Stanza.Kind != session.Directed || p.From.IsBare() || !srv.router.Serves(p.From.Domain()) {
		return false
	}
	s := srv.router.Directory.Find(p.From.Bare().String()).Session(p.From)
	return s == nil || !s.DirectedTo(p.To)
}

// settleTime is how long what was on its way to a lost connection gets to reach the next one, ahead of newer stanzas.
const settleTime = 250 * time.Millisecond

// relink needs mu.
func (d *domain) relink(next links) {
	lost := slices.ContainsFunc(d.links, func(l link) bool { return next.find(l.id).id == 0 })
	d.links, d.here = next, next.here()
	if lost && d.srv.Cluster != nil && len(d.here) > 0 {
		d.settle()
	}
	if d.present.Swap(len(next) > 0) && len(next) == 0 {
		d.srv.router.Events.Away(d.name)
	}
	d.startRepair()
}

// settle needs mu.
func (d *domain) settle() {
	settling := d.settling()
	if d.settled = time.Now().Add(settleTime); !settling {
		time.AfterFunc(settleTime, d.resume)
	}
}

func (d *domain) settling() bool { return !d.settled.IsZero() }

func (d *domain) resume() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if left := time.Until(d.settled); left > 0 {
		time.AfterFunc(left, d.resume)
		return
	}
	d.settled = time.Time{}
	for _, l := range d.here {
		l.stream.conn.RequestFlush(true)
	}
}
