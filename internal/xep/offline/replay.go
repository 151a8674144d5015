package offline

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	batchBytes = 64 << 10
	recheck    = time.Second // after a failure, and for a reader that may have left while it was waited for
)

// replay is the one job of an account that moves stored messages to a session. Its fields need service.mu.
type replay struct {
	bare   string
	again  bool             // a message may have been stored since the last look
	timer  *time.Timer      // set while it waits
	behind *session.Session // the reader that it waits for, if any
}

// reader chooses the local session that gets the messages: the one that has begun to, or else the highest priority.
func (s *service) reader(bare string) (best *session.Session) {
	var top int8
	for candidate := range s.Directory.Find(bare).Sessions {
		switch p := candidate.Presence(); {
		case p == nil || p.Priority < 0 || !candidate.Local() || candidate.Closed():
		case candidate.Has(session.Replaying):
			return candidate
		case best == nil || p.Priority > top:
			best, top = candidate, p.Priority
		}
	}
	return best
}

// start sees to it that whatever is stored now will be replayed, if the account has a reader. It never blocks.
func (s *service) start(bare string) {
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
	job.timer, job.behind = nil, nil
	if s.reader(job.bare) == nil {
		s.finish(job)
	} else if !s.Replay.Submit(func(ctx context.Context) { s.step(ctx, job) }) {
		s.wait(job, nil)
	}
}

// wait goes on after a while, but not as long as behind is still the reader.
func (s *service) wait(job *replay, behind *session.Session) {
	var timer *time.Timer
	timer = time.AfterFunc(recheck/2+rand.N(recheck), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch {
		case job.timer != timer:
		case job.behind != nil && job.behind == s.reader(job.bare):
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
	job.again = false
	s.mu.Unlock()

	var more bool
	var refused, err error
	if reader != nil {
		var change account.Change
		size := min(batchBytes, s.Limits.Get().OutputBytes/8)
		more, change, err = s.Store.TakeMessages(ctx, job.bare, size, func(messages []account.Message) bool {
			refused = reader.OfferAll(stanzas(reader.User().Snapshot(), messages))
			return refused == nil
		})
		s.Changed(ctx, change)
	}

	s.mu.Lock()
	paced := false
	switch {
	case errors.Is(err, account.ErrNotFound):
		s.finish(job)
	case err != nil, errors.Is(refused, session.ErrFull):
		s.wait(job, nil)
	case more && refused == nil:
		s.wait(job, reader)
		paced = true
	case more || job.again || reader == nil:
		s.submit(job)
	default:
		s.finish(job)
	}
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

// stanzas leaves out messages whose senders have been blocked since (XEP-0191 §3.3).
func stanzas(owner *account.Snapshot, messages []account.Message) (out []*session.Stanza) {
	blocks := len(owner.Blocked()) > 0
	for _, m := range messages {
		if blocks {
			el, _ := router.Parse(m.XML)
			if from, err := stanza.ParseJID(el.AttrString("from")); err == nil && owner.Blocks(from) {
				continue
			}
		}
		st := session.NewStanza(session.Message, m.XML)
		st.Sent, st.Place = uint32(max(m.Stored.Unix(), 0)), uint32(m.ID)
		out = append(out, st)
	}
	return out
}
