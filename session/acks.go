package session

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/stanza"
)

// ErrAttached means that the session's former stream must be released first.
var ErrAttached = errors.New("the session still has a stream")

var ackRequest = &Stanza{Kind: Nonza, XML: "<r xmlns='urn:xmpp:sm:3'/>"}

// acks is the state of stream management (XEP-0198). Its counters wrap at 2^32, as §4 asks.
type acks struct {
	id       string // empty if the stream cannot be resumed
	timeout  time.Duration
	whenVoid func() // of the present lease
	unacked  []*Stanza
	resend   int // how many at the end of unacked have yet to go out on the present stream
	size     int
	cost     int32
	answers  int32
	handled  uint32
	acked    uint32
	detaches uint32
	counting bool // <enabled/> has gone out
	asked    bool // an <r/> awaits its answer
	hurried  bool // the window is lifted until no answer waits
	unasked  bool // stanzas have gone out since the last <r/>
}

func (s *Session) acks() *acks {
	if s.extra == nil {
		return nil
	}
	return s.extra.acks
}

// sent reports whether the client will acknowledge st.
func (a *acks) sent(st *Stanza, d *Directory) bool {
	if a == nil {
		return false
	}
	if st.Kind == enabled {
		a.counting = true
	} else if a.counting && st.isStanza() {
		a.unacked, a.unasked = append(a.unacked, st), true
		a.count(st, 1, d)
	}
	return a.counting
}

// count moves a stanza into (1) or out of (-1) the totals.
func (a *acks) count(st *Stanza, sign int, d *Directory) {
	a.size += sign * st.size()
	a.cost += int32(sign * st.cost())
	a.answers += int32(sign * st.answerCost())
	d.charge(st, sign)
}

func (a *acks) shouldAsk() bool {
	if a.asked || !a.unasked || len(a.unacked) == 0 {
		return false
	}
	a.asked, a.unasked = true, false
	return true
}

func (a *acks) acknowledge(h uint32, d *Directory) error {
	n := h - a.acked
	if uint64(n) > uint64(len(a.unacked)) {
		return stanza.StreamError{ // XEP-0198 §6
			Condition: "undefined-condition", Reason: "handled-count-too-high", Text: "You acknowledged stanzas that were never sent",
			Detail: fmt.Sprintf("<handled-count-too-high xmlns='urn:xmpp:sm:3' h='%d' send-count='%d'/>", h, a.acked+uint32(len(a.unacked))),
		}
	}
	for _, st := range a.unacked[:n] {
		a.count(st, -1, d)
		d.confirm(st)
	}
	clear(a.unacked[:n])
	if a.unacked = a.unacked[n:]; len(a.unacked) == 0 {
		a.unacked = nil
	}
	a.acked, a.asked, a.resend = h, false, min(a.resend, len(a.unacked))
	return nil
}

// EnableAcks starts stream management, and reports false if it was on already. Counting starts after answer, which
// joins the queue; an empty answer means that the caller sends it ahead of the queue. An empty id forbids resumption.
func (s *Session) EnableAcks(id string, timeout time.Duration, answer string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.acks() != nil || s.Has(closed) {
		return false
	}
	s.rare().acks = &acks{id: id, timeout: timeout, counting: answer == ""}
	if answer != "" {
		s.enqueue(&Stanza{Kind: enabled, XML: answer})
	}
	return true
}

// Handled counts a stanza from the client, once the server has taken responsibility for it.
func (s *Session) Handled() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.acks(); a != nil {
		a.handled++
	}
}

// HandledCount is the 'h' to tell the client. It reports false if stream management is off.
func (s *Session) HandledCount() (uint32, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.acks(); a != nil {
		return a.handled, true
	}
	return 0, false
}

// RequestAck asks the client for its count, and reports false if stream management is off.
func (s *Session) RequestAck() bool {
	_, on := s.HandledCount()
	if on {
		s.Send(ackRequest)
	}
	return on
}

// Acknowledge forgets the stanzas up to the client's count. Its error is a stream error.
func (s *Session) Acknowledge(h uint32) error {
	s.mu.Lock()
	defer s.unlockDrained()
	a := s.acks()
	if a == nil || s.Has(closed) {
		return nil
	}
	err := a.acknowledge(h, s.user.dir)
	if s.link != nil && (s.box != nil || a.unasked && len(a.unacked) > 0) {
		s.link.Wake(true)
	}
	return err
}

// Resumable reports whether s can outlive its stream.
func (s *Session) Resumable() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resumable()
}

func (s *Session) resumable() bool {
	a := s.acks()
	return a != nil && a.id != "" && !s.Has(overflowed)
}

// Resumes reports whether id is the one that resumes s.
func (s *Session) Resumes(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resumable() && subtle.ConstantTimeCompare([]byte(id), []byte(s.acks().id)) == 1
}

// Lease is how long a detached session is kept.
type Lease struct {
	Session  *Session
	Timeout  time.Duration
	ID       string // that resumes it
	Handled  uint32 // the server's count
	detaches uint32
}

// Detach lets s go on without its stream. It reports false if s cannot be resumed.
func (s *Session) Detach() (Lease, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.resumable() || s.link == nil {
		return Lease{}, false
	}
	a := s.acks()
	s.link = nil
	s.backlog.Store(0)
	a.detaches++
	s.user.dir.metrics.Detached.Add(1)
	return Lease{Session: s, Timeout: a.timeout, ID: a.id, Handled: a.handled, detaches: a.detaches}, true
}

// Expire forbids resumption, unless the session was resumed since l began. If it reports true, end the session.
func (l Lease) Expire() bool {
	s := l.Session
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.void() {
		return false
	}
	s.acks().id = ""
	return true
}

// WhenVoid has f called once the session is resumed, moved or ended. f runs under the session's lock.
func (l Lease) WhenVoid(f func()) {
	s := l.Session
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.void() {
		f()
	} else {
		s.acks().whenVoid = f
	}
}

func (l Lease) void() bool {
	a := l.Session.acks()
	return a == nil || l.Session.Closed() || l.Session.link != nil || a.detaches != l.detaches
}

// endLease is called with s.mu held, as s stops being detached.
func (s *Session) endLease() {
	s.user.dir.metrics.Detached.Add(-1)
	if a := s.acks(); a != nil && a.whenVoid != nil {
		a.whenVoid()
		a.whenVoid = nil
	}
}

// Attach resumes s on a new stream whose client has handled h stanzas, and returns the server's own count.
// It fails with ErrGone, ErrAttached or a stream error.
func (s *Session) Attach(link Link, h uint32) (handled uint32, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.resumable() {
		return 0, ErrGone
	}
	if s.link != nil {
		return 0, ErrAttached
	}
	a := s.acks()
	if err := a.acknowledge(h, s.user.dir); err != nil {
		return 0, err
	}
	if slices.ContainsFunc(a.unacked, (*Stanza).forgone) {
		s.reckon()
		return 0, ErrGone
	}
	// What was sent keeps its numbers. This may be the late request of a connection that the client has given up, and
	// then its next request counts stanzas that this one does not.
	a.resend = len(a.unacked)
	for _, st := range s.takeUnsent() {
		if st.isStanza() {
			s.push(st, true)
		}
	}
	s.reckon()
	s.link, a.counting = link, true
	s.Set(inactive, false) // XEP-0352 §5.2
	s.endLease()
	link.Wake(true)
	return a.handled, nil
}
