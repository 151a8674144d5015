package caps

import (
	"crypto/sha256"
	"time"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

const topicAnswer = "caps-answer"

// inquiry is a query of addresses that are not accounts. It lasts while a resource waits for it, so the table of those
// bounds it. The answer may enter on any node, so all are told of it, and all give the inquiry the same id.
type inquiry struct {
	key
	id      string
	waiters map[stanza.JID]*waiter
	asked   stanza.JID  // last, and by this node
	timer   *time.Timer // nil while nobody is left to ask
}

// waiter is an address that has announced the hash, to any number of accounts.
type waiter struct {
	resources    map[*resource]struct{}
	domain, node string // the server's that it wrote to, and the one that it named
	asked        bool
}

func inquiryID(r *resource) string {
	name := r.hash + "<" + r.ver
	if hashes[r.hash] == nil { // it cannot be verified, and so is not shared (§5.4)
		name += "<" + r.jid.String()
	}
	return topicID + ":" + digest(sha256.New, name)
}

// inquire makes a resource wait for the meaning of its hash. Like all here but answeredAbroad, it needs foreign.mu.
func (c *Service) inquire(r *resource, node string) {
	f, id := &c.foreign, inquiryID(r)
	q := f.inquiries[id]
	if q == nil {
		if f.inquiries == nil {
			f.inquiries = map[string]*inquiry{}
		}
		q = &inquiry{key: r.key, id: id, waiters: map[stanza.JID]*waiter{}}
		f.inquiries[id] = q
	}
	if q.waiters[r.jid] == nil {
		q.waiters[r.jid] = &waiter{resources: map[*resource]struct{}{}, domain: r.account.Domain(), node: node}
	}
	q.waiters[r.jid].resources[r], r.awaits = struct{}{}, q
	switch {
	case q.timer != nil:
	case r.entered:
		c.askNext(q)
	default: // the node where it entered asks, unless it knows
		c.askLater(q)
	}
}

// askNext asks an address that has not been asked yet.
func (c *Service) askNext(q *inquiry) {
	q.stop()
	for jid, w := range q.waiters {
		if !w.asked {
			w.asked, q.asked = true, jid
			c.foreign.due = append(c.foreign.due, func() { c.cfg.Router.Post(question(q.id, w.domain, jid, w.node, q.ver)) })
			c.askLater(q)
			return
		}
	}
}

func (c *Service) askLater(q *inquiry) {
	var timer *time.Timer
	timer = time.AfterFunc(answerWait, func() {
		c.foreign.mu.Lock()
		defer c.foreign.unlock()
		if q.timer == timer {
			c.askNext(q)
		}
	})
	q.timer = timer
}

func (q *inquiry) stop() {
	if q.timer != nil {
		q.timer.Stop()
		q.timer = nil
	}
}

func (f *foreign) stopWaiting(r *resource) {
	q := r.awaits
	if q == nil {
		return
	}
	r.awaits = nil
	if delete(q.waiters[r.jid].resources, r); len(q.waiters[r.jid].resources) == 0 {
		delete(q.waiters, r.jid)
	}
	if len(q.waiters) == 0 {
		f.end(q)
	}
}

func (f *foreign) end(q *inquiry) {
	q.stop()
	if delete(f.inquiries, q.id); len(f.inquiries) == 0 {
		f.inquiries = nil
	}
}

// answeredAbroad takes an answer, however late. One that is wrong leaves its sender's capabilities unknown.
func (c *Service) answeredAbroad(in *router.Inbound) {
	f := &c.foreign
	f.mu.Lock()
	defer f.unlock()
	q := f.inquiries[in.ID]
	if q == nil || q.waiters[in.From] == nil {
		return
	}
	caps := q.verify(in)
	if caps == nil {
		w := q.waiters[in.From]
		for r := range w.resources {
			r.caps = nil
		}
		if w.asked = true; q.asked == in.From {
			c.askNext(q)
		}
		return
	}
	if hashes[q.hash] != nil {
		c.known.add(q.key, caps)
	}
	f.end(q)
	for _, w := range q.waiters {
		for r := range w.resources {
			c.learn(r, caps)
		}
	}
	due := f.due
	f.due = []func(){func() { c.toMany(len(due), func() { run(due) }) }}
}
