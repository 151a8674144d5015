// Package caps learns which PEP nodes each session wants to hear about, from entity capabilities (XEP-0115).
// One session is asked about each hash, and a verified answer serves all that announce it (query.go). The resources of
// contacts that are not accounts are kept in foreign.go, and asked in inquiry.go.
package caps

import (
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	ns      = "http://jabber.org/protocol/caps"
	topicID = "caps" // starts the id of each question
	maxName = 512    // bytes of a node, hash and ver together
)

// Router is what the extension needs from the router.
type Router interface {
	Post(xml []byte)
	Share(owner stanza.JID, topic string, payload []byte)
}

// Config is what the extension works with.
type Config struct {
	Router    Router
	Directory *session.Directory
	Accounts  *session.Accounts
	Pool      *work.Pool // for passing an answer on to many
}

// Service is safe for concurrent use, and never blocks.
type Service struct {
	cfg              Config
	interested       func(s *session.Session, nodes []string)
	interestedAbroad func(account, resource stanza.JID, nodes []string)

	known   known
	foreign foreign

	seed    maphash.Seed
	stripes [64]stripe
	waits   sync.Map // each session's query, written under that query's lock. It waits for one at most, which bounds all queries
	sent    atomic.Uint64
}

type key struct {
	hash, ver string
	only      *session.Session // set if the hash cannot be verified, and so is not shared (§5.4)
}

// Register adds the extension. Call OnInterest before serving.
func Register(h *router.Handlers, on *router.Events, cfg Config) *Service {
	c := &Service{cfg: cfg, seed: maphash.MakeSeed()}
	on.OnAvailable(c.announced)
	on.OnForeign(c.onForeign)
	on.OnAway(c.foreign.away)
	hear(on, topicPresence, func(in *router.Inbound) { c.note(in, false) })
	hear(on, topicAnswer, c.answeredAbroad)
	h.OnAnswer(topicID, c.answered)
	h.Advertise(router.Server, ns)
	return c
}

// OnInterest says whom to tell of the nodes that a session newly wants, and, on one node of a cluster, of those that a
// foreign resource newly wants of an account. Neither may block or change the nodes.
func (c *Service) OnInterest(own func(s *session.Session, nodes []string), foreign func(account, resource stanza.JID, nodes []string)) {
	c.interested, c.interestedAbroad = own, foreign
}

// announcement reads the capabilities in a presence. ver is nil if there are none, which changes nothing (§8.4).
func announcement(presence xmlstream.Element) (hash, ver, node []byte) {
	el := presence.Child(ns, "c")
	hash, ver, node = el.Attr("hash"), el.Attr("ver"), el.Attr("node")
	if len(ver) == 0 || len(hash)+len(ver)+len(node) > maxName {
		return nil, nil, nil
	}
	return hash, ver, node
}

func (c *Service) announced(s *session.Session, presence xmlstream.Element, initial bool) {
	if initial {
		s.Caps.Store(nil)
	}
	hash, ver, node := announcement(presence)
	if ver == nil {
		return
	}
	// Only its own stream makes a session wait, and nobody else sets the capabilities of one that does not.
	if q := c.awaited(s); q != nil && c.keepWaiting(q, s, string(hash), string(ver)) {
		return
	}
	if has := s.Caps.Load(); has != nil && has.Ver == string(ver) {
		return
	}
	k := key{hash: string(hash), ver: string(ver)}
	var caps *session.Caps
	if hashes[k.hash] == nil {
		k.only = s
	} else {
		caps = c.known.find(k)
	}
	if caps == nil {
		caps = c.await(s, k, string(node))
	}
	if caps != nil {
		c.tell(s, s.Caps.Swap(caps), caps)
	}
}

// question asks what a hash means (§6.2).
func question(id, domain string, to stanza.JID, node, ver string) []byte {
	head := stanza.Head{Name: "iq", Type: "get", ID: id, From: stanza.Trusted(domain), To: to}
	return head.Append(nil, append(stanza.AppendAttr([]byte("<query xmlns='"+nsInfo+"'"), "node", node+"#"+ver), "/>"...))
}

// verify returns the capabilities in an answer, or nil if it is not to be believed (§5.4).
func (k key) verify(answer *router.Inbound) *session.Caps {
	text, ok := canonical(answer.Payload())
	if newHash := hashes[k.hash]; !ok || answer.Type != "result" || newHash != nil && digest(newHash, text) != k.ver {
		return nil
	}
	return &session.Caps{Ver: k.ver, Notify: interests(text)}
}

func (c *Service) answered(in *router.Inbound) {
	s := in.Session
	if s == nil {
		c.tellAll(topicAnswer, in)
		return
	}
	q := c.awaited(s)
	if q == nil {
		return
	}
	caps := q.verify(in)
	if caps == nil {
		c.disbelieve(q, s, in.ID)
		return
	}
	before := c.believe(q, s, caps)
	c.toMany(len(before), func() {
		for waiter, had := range before {
			c.tell(waiter, had, caps)
		}
	})
}

// toMany passes an answer on. Thousands may have waited, which is too much for one turn of a loop.
func (c *Service) toMany(waiters int, tell func()) {
	if waiters <= 1 || !c.cfg.Pool.Submit(func(context.Context) { tell() }) {
		tell()
	}
}

func (c *Service) tell(s *session.Session, before, caps *session.Caps) {
	if nodes := added(before, caps); len(nodes) > 0 {
		c.interested(s, nodes)
	}
}

// added returns the nodes that are wanted now and were not before.
func added(before, caps *session.Caps) []string {
	if before == nil {
		return caps.Notify
	}
	return slices.DeleteFunc(slices.Clone(caps.Notify), before.Wants)
}
