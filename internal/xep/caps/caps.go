// Package caps learns which PEP nodes each session wants to hear about, from entity capabilities (XEP-0115).
// One session is asked about each hash, and a verified answer serves all that announce it.
package caps

import (
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"xmppd/internal/router"
	"xmppd/internal/work"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	ns      = "http://jabber.org/protocol/caps"
	maxName = 512 // bytes of a node, hash and ver together
)

// Config is what the extension works with.
type Config struct {
	Handlers *router.Handlers
	Events   *router.Events
	Pool     *work.Pool // for passing an answer on to many
	// Interested is told of the nodes that a session newly wants, and must not block or change them.
	Interested func(s *session.Session, nodes []string)
}

type service struct {
	cfg   Config
	known known

	seed    maphash.Seed
	stripes [64]stripe
	waits   sync.Map // each session's query, written under that query's lock. It waits for one at most, which bounds all queries
	sent    atomic.Uint64
}

type key struct {
	hash, ver string
	only      *session.Session // set if the hash cannot be verified, and so is not shared (§5.4)
}

// Register adds the extension.
func Register(cfg Config) {
	c := &service{cfg: cfg, seed: maphash.MakeSeed()}
	cfg.Events.OnAvailable(c.announced)
	cfg.Handlers.OnAnswer("caps", c.answered)
	cfg.Handlers.Advertise(router.Server, ns)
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

func (c *service) answered(in *router.Inbound) {
	s := in.Session
	q := c.awaited(s)
	if q == nil {
		return
	}
	text, ok := canonical(in.Payload())
	if !ok || in.Type != "result" || q.only == nil && digest(hashes[q.hash], text) != q.ver {
		c.disbelieve(q, s, in.ID)
		return
	}
	caps := &session.Caps{Ver: q.ver, Notify: interests(text)}
	before := c.believe(q, s, caps)
	tell := func(context.Context) {
		for waiter, had := range before {
			c.tell(waiter, had, caps)
		}
	}
	// Thousands may have waited, which is too much for one turn of a loop.
	if len(before) <= 1 || !c.cfg.Pool.Submit(tell) {
		tell(context.Background())
	}
}

// tell passes on the nodes that a session wants now and did not before.
func (c *service) tell(s *session.Session, before, caps *session.Caps) {
	added := caps.Notify
	if before != nil {
		added = slices.DeleteFunc(slices.Clone(added), before.Wants)
	}
	if len(added) > 0 {
		c.cfg.Interested(s, added)
	}
}
