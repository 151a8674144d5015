package mam

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	requestOverhead = 512         // the memory of a request, beyond its text
	recheck         = time.Second // for a reader that may have left while it was waited for
)

var (
	errTooMany = stanza.ErrResourceConstraint.Because("Too many queries are waiting; try again once they are answered")
	errMoved   = stanza.ErrInternal.Because("The session has left the node that had this query; try again")
	errUnread  = stanza.ErrResourceConstraint.Because("Earlier results were left unread for too long; try again")
)

// request is a query that waits for its answer.
type request struct {
	*router.Inbound
	answer  func(context.Context, *request) error // blocks
	created int64
	size    int

	settled bool // the next two are what Settle said, since the request came
	upTo    account.Key
	whole   bool
}

func (r *request) owner() string { return r.From.Bare().String() }

// span is all that the request may see.
func (r *request) span() account.Span {
	return account.Span{Owner: r.owner(), Created: r.created, To: r.upTo}
}

// line is the requests of one session. One chain of callbacks serves it, and whoever takes a request out answers it.
type line struct {
	reader  *session.Session
	waiting []*request // needs Service.mu, as does size
	size    int
}

// enqueue takes a quarter of max-input-size, which is some hundreds of queries: a client may send one for each chat as it logs in.
func (s *Service) enqueue(in *router.Inbound, answer func(context.Context, *request) error) error {
	in.Session.Set(session.CatchesUp, true) // before the log settles, which covers what was held back until now
	r := &request{answer: answer, created: in.Account.Created, size: requestOverhead + len(in.Element.Raw())}
	s.mu.Lock()
	l, busy := s.lines[in.Session]
	if busy && l.size+r.size > s.cfg.Limits.Get().InputBytes/4 || !s.cfg.Input.Take(r.size) {
		s.mu.Unlock()
		s.cfg.Limited.Inc("archive-queries")
		return errTooMany
	}
	if !busy {
		l = &line{reader: in.Session}
		s.lines[l.reader] = l
	}
	r.Inbound = in.Defer()
	l.waiting, l.size = append(l.waiting, r), l.size+r.size
	s.mu.Unlock()
	if !busy {
		s.advance(l)
	}
	return nil
}

// advance takes the line's next step. The requests that have gathered share one Settle, which may ask every node.
func (s *Service) advance(l *line) {
	s.mu.Lock()
	var unsettled []*request
	empty := len(l.waiting) == 0
	if empty {
		delete(s.lines, l.reader)
	} else if !l.waiting[0].settled {
		unsettled = slices.Clone(l.waiting)
	}
	s.mu.Unlock()
	switch {
	case empty:
	case unsettled == nil:
		s.serve(l)
	default:
		s.cfg.Settle(unsettled[0].owner(), func(upTo account.Key, whole bool) {
			for _, r := range unsettled {
				r.settled, r.upTo, r.whole = true, upTo, whole
			}
			go s.serve(l) // the reader's lock may be held here
		})
	}
}

// serve answers the first request, once the reader is ready for it.
func (s *Service) serve(l *line) {
	s.whenReady(l.reader, func(never error) {
		if never != nil {
			s.refuseAll(l, never)
			s.advance(l)
			return
		}
		r := s.take(l, true)
		if r == nil {
			s.advance(l)
			return
		}
		s.cfg.Router.Start(router.On(s.cfg.SQL, func(ctx context.Context) error { return r.answer(ctx, r) }), func(err error) {
			if err != nil {
				s.cfg.Router.Refuse(r.Inbound, err)
			}
			s.advance(l)
		})
	})
}

// take returns nil if no request waits, or none that is ready to be answered.
func (s *Service) take(l *line, toAnswer bool) *request {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(l.waiting) == 0 || toAnswer && !l.waiting[0].settled {
		return nil
	}
	r := l.waiting[0]
	l.waiting, l.size = slices.Delete(l.waiting, 0, 1), l.size-r.size
	s.cfg.Input.Return(r.size)
	return r
}

// refuseAll reaches a session that has moved too.
func (s *Service) refuseAll(l *line, why error) {
	for r := s.take(l, false); r != nil; r = s.take(l, false) {
		s.cfg.Router.Refuse(r.Inbound, why)
	}
}

// whenReady calls f once: with nil when little output waits for the reader, or with the reason to wait no longer.
func (s *Service) whenReady(reader *session.Session, f func(never error)) {
	var called atomic.Bool
	once := func(never error) {
		if !called.Swap(true) {
			f(never)
		}
	}
	reader.WhenDrained(func() { once(nil) })
	var watch func(patience time.Duration)
	watch = func(patience time.Duration) {
		switch {
		case called.Load():
		case reader.Closed() || !reader.Local():
			once(errMoved)
		case patience <= 0:
			s.cfg.Limited.Inc("archive-wait")
			once(errUnread)
		default:
			time.AfterFunc(recheck, func() { watch(patience - recheck) })
		}
	}
	watch(s.cfg.Limits.Get().ResumeTimeout)
}

// Leaving refuses what a session waits for, as it is about to move. The errors go with it, so none dies with this node.
// s may be nil.
func (s *Service) Leaving(reader *session.Session) {
	if s == nil {
		return
	}
	s.mu.Lock()
	l := s.lines[reader]
	s.mu.Unlock()
	if l != nil {
		s.refuseAll(l, errMoved)
	}
}
