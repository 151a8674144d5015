package c2s

import (
	"slices"
	"strconv"
	"time"

	"xmppd/internal/router"
)

const (
	// lastWait is how long the end of a stream waits for its messages to be safe.
	lastWait = time.Second
	// maxRemembered is how many uncounted messages are sure to be known if they come again.
	maxRemembered = 1024
)

// tally holds the count of XEP-0198 back at the first message that is not yet safe, since an acknowledgement is a promise.
type tally struct {
	open    []*promised
	folded  int  // the length of open after the last fold
	asked   bool // an <r/> has been answered with less than the client has sent
	telling bool
	final   bool // the count will not move again
	timer   *time.Timer
	then    []func()
}

type promised struct {
	router.Uncounted
	over   bool // it is safe, or has been refused
	behind int  // the stanzas after it that need no promise
}

func ack(handled uint32) string {
	return "<a xmlns='" + nsSM + "' h='" + strconv.FormatUint(uint64(handled), 10) + "'/>"
}

func (s *stream) tally() *tally {
	if s.busy == nil {
		return nil
	}
	return s.busy.tally
}

// counting reports whether the count has yet to catch up, and may.
func (s *stream) counting() bool { return s.tally() != nil && !s.tally().final }

// countHandled counts a stanza once the server has taken responsibility for it, and for all before it (XEP-0198 §4).
func (s *stream) countHandled(in *router.Inbound) {
	t := s.tally()
	if !in.Counted {
		if t == nil {
			s.session.Handled()
		} else if !t.final {
			t.open[len(t.open)-1].behind++
		}
		return
	}
	p := &promised{Uncounted: in.Uncounted()}
	later := in.WhenSafe(func(err error) { s.conn.Post(func() { s.kept(p, err) }) })
	switch p.over, p.Safe = !later, p.Safe && !later; {
	case t == nil && !later:
		s.session.Handled()
	case t == nil:
		s.backlog().tally = &tally{open: []*promised{p}}
	case t.final:
		s.srv.Router.Expect(p.Uncounted)
	default:
		t.add(p)
	}
}

func (t *tally) add(p *promised) {
	if len(t.open) >= 2*max(t.folded, maxRemembered) {
		t.fold()
	}
	t.open = append(t.open, p)
}

// fold keeps only the number of the later messages that are safe.
func (t *tally) fold() {
	left := t.open[:maxRemembered]
	for _, p := range t.open[maxRemembered:] {
		if p.over {
			left[len(left)-1].behind += 1 + p.behind
		} else {
			left = append(left, p)
		}
	}
	clear(t.open[len(left):])
	t.open, t.folded = left, len(left)
}

func (s *stream) kept(p *promised, refused error) {
	p.over, p.Safe = true, refused == nil
	t := s.tally()
	switch {
	case !s.counting():
		s.srv.Router.Expect(p.Uncounted)
		return
	case refused != nil && s.session.Closed(): // its client cannot be told, and must not think that it has arrived
		s.stopCounting()
		return
	}
	done := slices.IndexFunc(t.open, func(p *promised) bool { return !p.over })
	if done < 0 {
		done = len(t.open)
	}
	for _, p := range t.open[:done] {
		for range 1 + p.behind {
			s.session.Handled()
		}
	}
	if t.open = t.open[done:]; done > 0 && t.asked && !t.telling && !s.closing {
		t.telling = true
		s.conn.Post(func() { // once for all that a transaction has made safe
			if handled, enabled := s.handledCount(); enabled && !s.closing {
				s.answer(ack(handled))
			}
			t.telling = false
		})
	}
	if len(t.open) == 0 {
		s.busy.tally = nil
		t.end()
		s.tidy()
	}
}

// answerRequest answers an <r/> at once. If that leaves something out, an <a/> follows as the count moves.
func (s *stream) answerRequest(handled uint32) {
	if s.answer(ack(handled)); s.counting() {
		s.tally().asked = true
	}
}

// lastCount ends a stream (XEP-0198 §4), unless it would pass off a refused message as taken.
func (s *stream) lastCount() []string {
	if handled, enabled := s.handledCount(); enabled && !s.session.OwesRefusal() {
		return []string{ack(handled)}
	}
	return nil
}

// whenCounted calls f once the count has caught up, or after lastWait with the count final.
func (s *stream) whenCounted(f func()) {
	if !s.counting() {
		f()
		return
	}
	t := s.tally()
	if t.then = append(t.then, f); t.timer == nil {
		s.srv.Router.Archive.Hurry()
		t.timer = time.AfterFunc(lastWait, func() {
			s.conn.Post(func() {
				if s.tally() == t && s.counting() {
					s.stopCounting()
				}
			})
		})
	}
}

// stopCounting leaves the client to send the rest again.
func (s *stream) stopCounting() {
	t := s.tally()
	for _, p := range t.open {
		s.srv.Router.Expect(p.Uncounted)
	}
	t.open, t.final = nil, true
	t.end()
}

func (t *tally) end() {
	if t.timer != nil {
		t.timer.Stop()
	}
	for _, f := range t.then {
		f()
	}
	t.then = nil
}
