package component

import (
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// maxLanes is how many recipients a stream may wait for at once. It leaves most of the workers to others.
const maxLanes = 16

// input is what a stream has read and not yet handled. A stanza that waits for the database or another node holds up
// only the later ones for the same account, which keeps the order that matters (RFC 6120 §10.1).
type input struct {
	unparsed  []byte
	lanes     map[stanza.JID][]*router.Inbound // what waits behind the stanza that is being handled
	laneBytes int
	afterAll  func() // waits until there are no lanes, and all further input for it
}

func (s *stream) waits() bool {
	return s.afterAll != nil || len(s.lanes) >= maxLanes || s.laneBytes > s.srv.router.Limits.Get().InputBytes
}

// inTurn calls f once all earlier stanzas have been handled.
func (s *stream) inTurn(f func()) {
	if len(s.lanes) == 0 {
		f()
	} else {
		s.afterAll = f
	}
}

// enter adds a stanza to the lane of its recipient.
func (s *stream) enter(in *router.Inbound) {
	if s.lanes == nil {
		s.lanes = map[stanza.JID][]*router.Inbound{}
	}
	to := in.To.Bare()
	if lane := s.lanes[to]; lane != nil {
		s.lanes[to], s.laneBytes = append(lane, in), s.laneBytes+laneCost(in)
	} else {
		s.advance(to, in)
	}
}

// laneCost allows for the tree, which is larger than the XML.
func laneCost(in *router.Inbound) int { return 512 + 4*len(in.Element.Raw()) }

// advance routes a stanza, and then those in its lane, until one has to wait.
func (s *stream) advance(to stanza.JID, in *router.Inbound) {
	r := s.srv.router
	for ; in != nil; in = s.next(to) {
		if s.wasLast && in.Name == "presence" && (in.Type == "" || in.Type == "unavailable") {
			continue // it would overwrite what the next connection says
		}
		task, err := r.Route(in)
		if task == nil {
			s.handled(in, err)
			continue
		}
		if s.lanes[to] == nil {
			s.lanes[to] = []*router.Inbound{}
		}
		r.Start(task, func(err error) {
			s.conn.Post(func() {
				s.handled(in, err)
				s.advance(to, s.next(to))
				s.catchUp()
			})
		})
		return
	}
}

// next takes the oldest stanza of a lane. If there is none, it ends the lane and returns nil.
func (s *stream) next(to stanza.JID) *router.Inbound {
	lane := s.lanes[to]
	if len(lane) == 0 {
		delete(s.lanes, to)
		return nil
	}
	in := lane[0]
	lane[0], s.lanes[to], s.laneBytes = nil, lane[1:], s.laneBytes-laneCost(in)
	return in
}

func (s *stream) handled(in *router.Inbound, err error) {
	if err != nil {
		s.srv.router.Refuse(in, err)
	}
}

// catchUp goes on with the input that has waited for a lane.
func (s *stream) catchUp() {
	if f := s.afterAll; f != nil && len(s.lanes) == 0 {
		s.afterAll = nil
		f()
	}
	if s.unparsed = s.consume(s.unparsed); len(s.unparsed) == 0 {
		s.unparsed = nil
	}
	s.regulate()
}
