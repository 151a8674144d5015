package pep

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/session"
)

const (
	ownersAtOnce = 32   // bounds the XML of one query
	maxWants     = 1024 // of one session
	recheck      = 2 * time.Second
	maxRecheck   = time.Minute
)

// catchUp is the one job of a session that sends it last items (XEP-0163 §4.3.4). It runs in the background, at the
// reader's pace, and outlasts a database outage. Its fields need Service.mu.
type catchUp struct {
	reader   *session.Session
	wants    []want
	failures int
	timer    *time.Timer // set while it waits
}

// want is the last items of some nodes of some accounts.
type want struct {
	owners, nodes []string
	fresh         bool // the subscription is so new that memory may not know of it
	overtaken     int  // how often a newer event came while they were read
}

// Interested sends a session the last items of nodes that it has begun to want.
func (p *Service) Interested(s *session.Session, nodes []string) {
	snapshot := s.User().Snapshot()
	var owners []string
	if snapshot.HasPEP {
		owners = append(owners, s.User().JID().String())
	}
	for item := range snapshot.Items {
		if item.State.Has(account.To) {
			owners = p.appendPublisher(owners, item.JID())
		}
	}
	p.catchUp(s, owners, want{nodes: nodes})
}

// appendPublisher leaves out an account that is known to have no nodes, which spares most logins all SQL.
func (p *Service) appendPublisher(owners []string, jid string) []string {
	if known := p.router.Accounts.Current(jid); known != nil && !known.HasPEP {
		return owners
	}
	return append(owners, jid)
}

// onAccount sends the last items of new contacts.
func (p *Service) onAccount(u *session.User, before, after *account.Snapshot) {
	for s := range u.Sessions {
		caps := s.Caps.Load()
		if caps == nil || caps.Notify == nil || !s.Local() {
			continue
		}
		var owners []string
		before.Differences(after, func(was, is account.Item) {
			if is.State.Has(account.To) && !was.State.Has(account.To) {
				owners = p.appendPublisher(owners, is.JID())
			}
		})
		p.catchUp(s, owners, want{nodes: caps.Notify, fresh: true})
	}
}

func (p *Service) catchUp(s *session.Session, owners []string, w want) {
	if owners == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	job, running := p.catchUps[s]
	if !running {
		job = &catchUp{reader: s}
	}
	for w.owners = range slices.Chunk(owners, ownersAtOnce) {
		if len(job.wants) >= maxWants {
			p.router.Metrics.Limited.Inc("pep-last-items")
			break
		}
		job.wants = append(job.wants, w)
	}
	if !running {
		if p.catchUps == nil {
			p.catchUps = map[*session.Session]*catchUp{}
		}
		p.catchUps[s] = job
		p.submit(job)
	}
}

func (job *catchUp) over() bool {
	return len(job.wants) == 0 || job.reader.Closed() || !job.reader.Local()
}

// submit and wait need mu.
func (p *Service) submit(job *catchUp) {
	if job.timer != nil {
		job.timer.Stop()
		job.timer = nil
	}
	if job.over() {
		if delete(p.catchUps, job.reader); len(p.catchUps) == 0 {
			p.catchUps = nil // a map never shrinks
		}
	} else if !p.router.Pools.LastItems.Submit(func(ctx context.Context) { p.step(ctx, job) }) {
		p.wait(job, false)
	}
}

// wait goes on after a while. If it is for the reader, the timer only looks whether that has gone.
func (p *Service) wait(job *catchUp, forReader bool) *time.Timer {
	pause := min(recheck<<min(job.failures, 5), maxRecheck)
	var timer *time.Timer
	timer = time.AfterFunc(pause/4+rand.N(pause/2), func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		switch {
		case job.timer != timer:
		case forReader && !job.over():
			timer.Reset(recheck)
		default:
			p.submit(job)
		}
	})
	job.timer = timer
	return timer
}

func (p *Service) step(ctx context.Context, job *catchUp) {
	p.mu.Lock()
	w := job.wants[0]
	job.wants = job.wants[1:]
	p.mu.Unlock()

	rest, stuck := p.sendLast(ctx, job.reader, w)

	p.mu.Lock()
	job.wants = append(job.wants, rest...)
	var paced *time.Timer
	switch {
	case job.over():
		p.submit(job)
	case stuck:
		p.wait(job, false)
		job.failures++
	default:
		job.failures = 0
		paced = p.wait(job, true)
	}
	p.mu.Unlock()
	if paced != nil {
		job.reader.WhenDrained(func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			if job.timer == paced {
				p.submit(job)
			}
		})
	}
}
