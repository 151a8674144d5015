package pep

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	ownersAtOnce = 32   // bounds the time on a loop, and the XML of one query
	maxWants     = 1024 // of one session
	maxOvertaken = 3    // after that, an account that publishes without pause is read at intervals
	recheck      = 2 * time.Second
	maxRecheck   = time.Minute

	limitLastItems = "pep-last-items"
)

// catchUp is the one job of a session that sends it the last items (XEP-0163 §4.3.4) that could not go at once. It
// runs in the background, at the reader's pace, and outlasts a database outage. Its fields need the stripe's mu.
type catchUp struct {
	reader   *session.Session
	stripe   *stripe // the reader's
	wants    []want
	failures int
	timer    *time.Timer // set while it waits
}

// want is the last items of some nodes of some accounts.
type want struct {
	owners, nodes []string
	stored        bool // it has one node, whose items are not in the owners' snapshots
	fresh         bool // the subscription is so new that memory may not know of it
	overtaken     int  // how often a newer event came while they were read
}

// interested sends a session the last items of nodes that it has begun to want.
func (p *Service) interested(s *session.Session, nodes []string) {
	if s.Presence() == nil {
		return
	}
	var later []string
	tried := 0
	send := func(owner string) {
		if tried++; tried > ownersAtOnce || !p.sendAtOnce(s, owner, nodes) {
			later = append(later, owner)
		}
	}
	snapshot := s.User().Snapshot()
	if snapshot.HasPEP {
		send(s.User().JID().String())
	}
	for item := range snapshot.Items {
		if !item.State.Has(account.To) {
			continue
		}
		if jid := item.JID(); p.isAccount(jid) {
			send(jid)
		}
	}
	p.catchUp(s, later, want{nodes: nodes})
}

// isAccount is false for an address elsewhere, as an imported roster may hold.
func (p *Service) isAccount(jid string) bool {
	return stanza.Trusted(jid).Local() != "" && p.cfg.Router.Serves(stanza.Trusted(jid).Domain())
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
			if !is.State.Has(account.To) || was.State.Has(account.To) {
				return
			}
			if known := p.cfg.Accounts.Current(is.JID()); known == nil || known.HasPEP {
				owners = append(owners, is.JID())
			}
		})
		p.catchUp(s, owners, want{nodes: caps.Notify, fresh: true})
	}
}

func (p *Service) catchUp(s *session.Session, owners []string, w want) {
	if owners == nil {
		return
	}
	stripe := p.stripe(s.User().JID().String())
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	job, running := stripe.catchUps[s]
	if !running {
		job = &catchUp{reader: s, stripe: stripe}
	}
	for w.owners = range slices.Chunk(owners, ownersAtOnce) {
		if len(job.wants) >= maxWants {
			p.cfg.Metrics.Limited.Inc(limitLastItems)
			break
		}
		job.wants = append(job.wants, w)
	}
	if !running {
		if stripe.catchUps == nil {
			stripe.catchUps = map[*session.Session]*catchUp{}
		}
		stripe.catchUps[s] = job
		p.submit(job)
	}
}

func (job *catchUp) over() bool {
	return len(job.wants) == 0 || job.reader.Closed() || !job.reader.Local()
}

// submit and wait need the stripe's mu.
func (p *Service) submit(job *catchUp) {
	if job.timer != nil {
		job.timer.Stop()
		job.timer = nil
	}
	if job.over() {
		if delete(job.stripe.catchUps, job.reader); len(job.stripe.catchUps) == 0 {
			job.stripe.catchUps = nil // a map never shrinks
		}
	} else if !p.cfg.LastItems.Submit(func(ctx context.Context) { p.step(ctx, job) }) {
		p.wait(job, false)
	}
}

// wait goes on after a while. If it is for the reader, the timer only looks whether that has gone.
func (p *Service) wait(job *catchUp, forReader bool) *time.Timer {
	pause := min(recheck<<min(job.failures, 5), maxRecheck)
	var timer *time.Timer
	timer = time.AfterFunc(pause/4+rand.N(pause/2), func() {
		job.stripe.mu.Lock()
		defer job.stripe.mu.Unlock()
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
	mu := &job.stripe.mu
	mu.Lock()
	w := job.wants[0]
	job.wants = job.wants[1:]
	mu.Unlock()

	rest, stuck := p.sendLast(ctx, job.reader, w)

	mu.Lock()
	if stuck {
		job.wants = append(job.wants, rest...)
	} else {
		job.wants = slices.Insert(job.wants, 0, rest...) // first, so that what one want turns into cannot pile up
	}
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
	mu.Unlock()
	if paced != nil {
		job.reader.WhenDrained(func() {
			mu.Lock()
			defer mu.Unlock()
			if job.timer == paced {
				p.submit(job)
			}
		})
	}
}
