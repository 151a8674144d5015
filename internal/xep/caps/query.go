package caps

import (
	"hash/maphash"
	"strconv"
	"sync"
	"time"

	"xmppd/session"
)

const answerWait = 5 * time.Second

// stripe holds the open queries whose keys hash to it. Only a hash that is not known takes its lock.
type stripe struct {
	mu      sync.Mutex
	queries map[key]*query
}

// query is the question of what one hash means.
type query struct {
	key
	stripe  *stripe
	waiters map[*session.Session]string // each with the node that it named
	asked   *session.Session
	id      string
	timer   *time.Timer
}

// awaited returns the query that a session waits for, or nil. It takes no lock.
func (c *Service) awaited(s *session.Session) *query {
	found, _ := c.waits.Load(s)
	q, _ := found.(*query)
	return q
}

// keepWaiting reports whether a session waits for this hash, and ends its wait for any other.
func (c *Service) keepWaiting(q *query, s *session.Session, hash, ver string) bool {
	q.stripe.mu.Lock()
	defer q.stripe.mu.Unlock()
	if c.awaited(s) != q {
		return false
	}
	if q.hash == hash && q.ver == ver {
		return true
	}
	c.leave(q, s)
	return false
}

// await makes a session wait for an answer about k, unless one has just come, which it returns.
func (c *Service) await(s *session.Session, k key, node string) *session.Caps {
	stripe := &c.stripes[maphash.Comparable(c.seed, k)%uint64(len(c.stripes))]
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	if caps := c.known.find(k); caps != nil {
		return caps
	}
	q := stripe.queries[k]
	if q == nil {
		if stripe.queries == nil {
			stripe.queries = map[key]*query{}
		}
		q = &query{key: k, stripe: stripe, waiters: map[*session.Session]string{}}
		stripe.queries[k] = q
	}
	q.waiters[s] = node
	c.waits.Store(s, q)
	if q.asked == nil {
		c.ask(q)
	} else if q.asked.Closed() {
		c.leave(q, q.asked)
	}
	return nil
}

// leave ends a session's wait. If it was the one asked, the next is. Like drop, ask and askAnother, it needs the stripe's lock.
func (c *Service) leave(q *query, s *session.Session) {
	c.drop(q, s)
	if q.asked == s {
		q.timer.Stop()
		c.ask(q)
	}
}

func (c *Service) drop(q *query, s *session.Session) {
	delete(q.waiters, s)
	c.waits.Delete(s)
}

// ask picks a waiter at random, so that one who never answers cannot keep the others waiting for long.
func (c *Service) ask(q *query) {
	for s, node := range q.waiters {
		if s.Closed() || !s.Local() {
			c.drop(q, s)
			continue
		}
		id := topicID + ":" + strconv.FormatUint(c.sent.Add(1), 36)
		q.asked, q.id = s, id
		q.timer = time.AfterFunc(answerWait, func() {
			q.stripe.mu.Lock()
			defer q.stripe.mu.Unlock()
			switch {
			case q.id != id || c.awaited(s) != q:
			case len(q.waiters) == 1 && !s.Closed() && s.Local(): // nobody else to ask, and it may only be slow
				q.timer.Reset(answerWait)
			default:
				c.askAnother(q)
			}
		})
		s.Send(session.NewStanza(session.Reply, question(id, s.JID().Domain(), s.JID(), node, q.ver)))
		return
	}
	q.asked = nil
	delete(q.stripe.queries, q.key)
}

// askAnother passes over the session that has not answered. It stays a waiter, and may still answer.
func (c *Service) askAnother(q *query) {
	slow := q.asked
	node := q.waiters[slow]
	delete(q.waiters, slow)
	if c.ask(q); q.asked != nil && !slow.Closed() && slow.Local() {
		q.waiters[slow] = node
		return
	}
	c.drop(q, slow)
}

func (c *Service) disbelieve(q *query, s *session.Session, id string) {
	q.stripe.mu.Lock()
	defer q.stripe.mu.Unlock()
	if c.awaited(s) == q && id == q.id && q.asked == s { // not the late answer about an earlier hash
		s.Caps.Store(&session.Caps{Ver: q.ver}) // so that it is not asked at every presence
		c.leave(q, s)
	}
}

// believe gives all waiters the answer of s, and returns the capabilities that each had before.
func (c *Service) believe(q *query, s *session.Session, caps *session.Caps) map[*session.Session]*session.Caps {
	q.stripe.mu.Lock()
	defer q.stripe.mu.Unlock()
	if c.awaited(s) != q {
		return nil
	}
	if q.only == nil {
		c.known.add(q.key, caps)
	}
	q.timer.Stop()
	delete(q.stripe.queries, q.key)
	before := make(map[*session.Session]*session.Caps, len(q.waiters))
	for waiter := range q.waiters {
		before[waiter] = waiter.Caps.Swap(caps)
		c.drop(q, waiter)
	}
	return before
}
