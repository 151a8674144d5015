// Package caps learns which PEP nodes each session wants to hear about, from entity capabilities (XEP-0115).
// One session is asked about each hash, and a verified answer serves all that announce it.
package caps

import (
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	ns         = "http://jabber.org/protocol/caps"
	maxKnown   = 4096
	maxName    = 512 // bytes of a node, hash and ver together
	answerWait = 5 * time.Second
)

type service struct {
	known      *lru.Cache[key, *session.Caps]
	interested func(s *session.Session, nodes []string)

	mu      sync.Mutex
	queries map[key]*query
	waits   map[*session.Session]*query // a session waits for one at most, which bounds both maps
	waiting atomic.Int32                // len(waits)
	sent    uint64
}

type key struct {
	hash, ver string
	only      *session.Session // set if the hash cannot be verified, and so is not shared (§5.4)
}

type query struct {
	key
	waiters map[*session.Session]string // each with the node that it named
	asked   *session.Session
	id      string
	timer   *time.Timer
}

// Register adds the extension to r. interested is told of the nodes that a session newly wants, and must not block.
func Register(r *router.Router, interested func(s *session.Session, nodes []string)) {
	known, _ := lru.New[key, *session.Caps](maxKnown) // fails only for a size below 1
	c := &service{known: known, interested: interested, queries: map[key]*query{}, waits: map[*session.Session]*query{}}
	r.OnAvailable = append(r.OnAvailable, c.announced)
	r.OnAnswer("caps", c.answered)
	r.Advertise(router.Server, ns)
}

func (c *service) announced(s *session.Session, presence xmlstream.Element, initial bool) {
	if initial {
		s.Caps.Store(nil)
	}
	el := presence.Child(ns, "c")
	hash, ver, node := el.Attr("hash"), el.Attr("ver"), el.Attr("node")
	if len(ver) == 0 || len(hash)+len(ver)+len(node) > maxName {
		return // a presence without them changes nothing (§8.4)
	}
	has := s.Caps.Load()
	same := has != nil && has.Ver == string(ver)
	if same && c.waiting.Load() == 0 {
		return
	}
	k := key{hash: string(hash), ver: string(ver)}
	if hashes[k.hash] == nil {
		k.only = s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if q := c.waits[s]; q != nil && q.key == k {
		return
	}
	if c.leave(s); same {
		return
	}
	if caps, found := c.known.Get(k); found {
		c.assign(s, caps)
		return
	}
	q := c.queries[k]
	if q == nil {
		q = &query{key: k, waiters: map[*session.Session]string{}}
		c.queries[k] = q
	}
	q.waiters[s], c.waits[s] = string(node), q
	c.waiting.Add(1)
	if q.asked == nil {
		c.ask(q)
	} else if q.asked.Closed() {
		c.leave(q.asked)
	}
}

// leave ends a session's wait. If it was the one asked, the next is. Like the methods below, it needs mu.
func (c *service) leave(s *session.Session) {
	q := c.waits[s]
	if q == nil {
		return
	}
	c.drop(q, s)
	if q.asked == s {
		q.timer.Stop()
		c.ask(q)
	}
}

func (c *service) drop(q *query, s *session.Session) {
	delete(q.waiters, s)
	delete(c.waits, s)
	c.waiting.Add(-1)
}

// ask picks a waiter at random, so that one who never answers cannot keep the others waiting for long.
func (c *service) ask(q *query) {
	for s, node := range q.waiters {
		if s.Closed() || !s.Local() {
			c.drop(q, s)
			continue
		}
		c.sent++
		id := "caps:" + strconv.FormatUint(c.sent, 36)
		q.asked, q.id = s, id
		q.timer = time.AfterFunc(answerWait, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			switch {
			case q.id != id || c.waits[s] != q:
			case len(q.waiters) == 1 && !s.Closed() && s.Local(): // nobody else to ask, and it may only be slow
				q.timer.Reset(answerWait)
			default:
				c.askAnother(q)
			}
		})
		head := stanza.Head{Name: "iq", Type: "get", ID: id, From: stanza.Trusted(s.JID().Domain()), To: s.JID()}
		payload := append(stanza.AppendAttr([]byte("<query xmlns='"+nsInfo+"'"), "node", node+"#"+q.ver), "/>"...)
		s.Send(session.NewStanza(session.Reply, head.Append(nil, payload)))
		return
	}
	q.asked = nil
	delete(c.queries, q.key)
}

// askAnother passes over the session that has not answered. It stays a waiter, and may still answer.
func (c *service) askAnother(q *query) {
	slow := q.asked
	node := q.waiters[slow]
	delete(q.waiters, slow)
	if c.ask(q); q.asked != nil && !slow.Closed() && slow.Local() {
		q.waiters[slow] = node
		return
	}
	c.drop(q, slow)
}

func (c *service) answered(in *router.Inbound) {
	s := in.Session
	text, ok := canonical(in.Payload())
	c.mu.Lock()
	defer c.mu.Unlock()
	q := c.waits[s]
	if q == nil {
		return
	}
	if !ok || in.Type != "result" || q.only == nil && digest(hashes[q.hash], text) != q.ver {
		if in.ID == q.id && q.asked == s { // not the late answer about an earlier hash
			c.assign(s, &session.Caps{Ver: q.ver}) // so that it is not asked at every presence
			c.leave(s)
		}
		return
	}
	caps := &session.Caps{Ver: q.ver, Notify: interests(text)}
	if q.only == nil {
		c.known.Add(q.key, caps)
	}
	q.timer.Stop()
	delete(c.queries, q.key)
	for waiter := range q.waiters {
		c.drop(q, waiter)
		c.assign(waiter, caps)
	}
}

func (c *service) assign(s *session.Session, caps *session.Caps) {
	before := s.Caps.Swap(caps)
	var added []string
	for _, node := range caps.Notify {
		if !before.Wants(node) {
			added = append(added, node)
		}
	}
	if added != nil {
		c.interested(s, added)
	}
}
