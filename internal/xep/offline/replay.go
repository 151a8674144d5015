package offline

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/session"
)

const recheck = time.Second // after a failure, and for a reader that may have left while it was waited for

// replay is the one job of an account that gives waiting messages to a session. Its fields need service.mu.
type replay struct {
	bare   string
	reader *session.Session // the one that has been given all up to after
	after  account.Key
	again  bool             // a message may have been stored since the last look
	timer  *time.Timer      // set while it waits
	behind *session.Session // the reader that it waits for, if any
	paced  bool             // that reader will say when it has drained
}

// reader chooses the local session that gets the messages: one with a stream, then the one that has begun to, then the
// highest priority.
func (s *service) reader(bare string) (best *session.Session) {
	top := -1
	for candidate := range s.Directory.Find(bare).Sessions {
		p := candidate.Presence()
		if !router.TakesMessages(p) || !candidate.Local() || candidate.Closed() {
			continue
		}
		rank := int(p.Priority)
		if candidate.Has(session.Replaying) {
			rank += 1 << 8
		}
		if candidate.Link() != nil {
			rank += 1 << 9
		}
		if rank > top {
			best, top = candidate, rank
		}
	}
	return best
}

// start sees to it that whatever waits now will be replayed, if the account has a reader. It never blocks.
func (s *service) start(bare string) {
	if !s.Directory.Find(bare).Local() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	job, reader := s.replays[bare], s.reader(bare)
	if reader != nil {
		reader.Set(session.Replaying, true)
	}
	if job == nil {
		job = &replay{bare: bare}
		s.replays[bare] = job
		s.submit(job)
	} else if job.again = true; job.behind != nil && job.behind != reader {
		s.submit(job)
	}
}

// submit, wait and finish need mu.
func (s *service) submit(job *replay) {
	if job.timer != nil {
		job.timer.Stop()
	}
	job.timer, job.behind, job.paced = nil, nil, false
	if s.reader(job.bare) == nil {
		s.finish(job)
	} else if !s.Replay.Submit(func(ctx context.Context) { s.step(ctx, job) }) {
		s.wait(job, nil)
	}
}

// wait goes on after a while, but not as long as behind is still the reader, and is draining or detached.
func (s *service) wait(job *replay, behind *session.Session) {
	var timer *time.Timer
	timer = time.AfterFunc(recheck/2+rand.N(recheck), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch {
		case job.timer != timer:
		case job.behind != nil && job.behind == s.reader(job.bare) && (job.paced || job.behind.Link() == nil):
			timer.Reset(recheck)
		default:
			s.submit(job)
		}
	})
	job.timer, job.behind = timer, behind
}

func (s *service) finish(job *replay) {
	delete(s.replays, job.bare)
	for reader := range s.Directory.Find(job.bare).Sessions {
		reader.Set(session.Replaying, false)
	}
}

// step moves one batch.
func (s *service) step(ctx context.Context, job *replay) {
	s.mu.Lock()
	reader := s.reader(job.bare)
	if job.after == 0 || reader != job.reader {
		job.reader, job.after, job.again = reader, 0, false
	}
	after := job.after
	s.mu.Unlock()

	var more bool
	var refused, err error
	if reader != nil {
		after, more, refused, err = s.give(ctx, reader, after)
	}

	s.mu.Lock()
	job.after = after
	switch {
	case errors.Is(err, account.ErrNotFound):
		s.finish(job)
	case err != nil:
		job.after = 0
		s.wait(job, nil)
	case errors.Is(refused, session.ErrFull):
		s.wait(job, reader)
	case more && refused == nil:
		s.wait(job, reader)
		job.paced = true
	case refused != nil || job.again || reader == nil:
		job.after = 0 // what has been stranded meanwhile may be older
		s.submit(job)
	default:
		s.finish(job)
	}
	paced := job.paced
	s.mu.Unlock()
	if paced {
		reader.WhenDrained(func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if job.behind == reader {
				s.submit(job)
			}
		})
	}
}
