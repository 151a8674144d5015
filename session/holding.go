package session

import (
	"math"

	"xmppd/internal/limits"
)

// smallHolding is what a session may hold however short the node is of memory.
const smallHolding = 4 << 10

// charge moves a stanza into (1) or out of (-1) a queue. However many queues have it, the budget counts it once.
func (d *Directory) charge(st *Stanza, sign int) {
	if st == forgoneAnswer || st == ackRequest {
		return
	}
	if n := st.queues.Add(int32(sign)); n == 0 || n == 1 && sign > 0 {
		d.budget.Output.Force(sign * st.size())
		if st.Kind == Unavailable || st.Kind == Directed {
			d.relief.presence.Add(int64(sign * st.size()))
		}
	}
}

func (d *Directory) chargeUnsent(st *Stanza, sign int) {
	if st.pinned() > 0 {
		d.charge(st, sign)
	}
}

// SetBacklog gives the bytes that the stream of s keeps for a full socket, which count as the session's.
func (s *Session) SetBacklog(n int) { s.backlog.Store(int32(min(n, math.MaxInt32))) }

// holding is the memory that the output of s takes. It needs no lock.
func (s *Session) holding() int { return int(s.queued.Load()) + int(s.backlog.Load()) }

// reckon is called with s.mu held, after a change to the queues.
func (s *Session) reckon() {
	n := 0
	if s.box != nil && !s.Has(closed) {
		n = s.box.pinned
	}
	if a := s.acks(); a != nil {
		n += a.size
	}
	if is, was := int32(min(n, math.MaxInt32)), s.queued.Load(); is != was {
		if s.queued.Store(is); is > was && is > behindBytes {
			s.user.overShare()
		}
	}
}

// share is the output that one account may hold.
func (d *Directory) share() int { return min(4*d.limits.Get().OutputBytes, d.budget.Output.Size()/2) }

// excess is what the sessions of u hold beyond a share. One of them alone is bounded by its own limit instead.
func (u *User) excess(share int) int {
	var total, largest int
	for s := range u.Sessions {
		n := s.holding()
		total, largest = total+n, max(largest, n)
	}
	return min(total-share, total-largest)
}

// leftOfShare is what may be offered to s, so that no offer makes a session of its account give way.
func (s *Session) leftOfShare(mark limits.Level) int {
	var others int
	for other := range s.user.Sessions {
		if other != s {
			others += other.holding()
		}
	}
	if others == 0 {
		return math.MaxInt
	}
	return upTo(mark, s.user.dir.share()) - others - s.holding()
}

// overShare also has Relieve see to u.
func (u *User) overShare() bool {
	if u.local.Load() < 2 || u.excess(u.dir.share()) <= smallHolding*int(u.local.Load()) {
		return false
	}
	u.dir.relief.report(u)
	return true
}
