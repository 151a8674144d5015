package caps

import (
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file keeps what the resources of contacts that are not accounts have announced. Each node has its own table.

const (
	topicPresence = "caps-presence"

	maxForeign   = 1 << 16 // resources, once for each account that they have told
	maxOfContact = 32
)

// foreign is that table. When it is full it forgets the contact that was used longest ago, with all its resources.
type foreign struct {
	// mu comes after a service's lock, so nothing is routed under it: that is added to due, for unlock to do.
	mu        sync.Mutex
	due       []func()
	contacts  *simplelru.LRU[pair, []*resource] // nil until it is needed
	resources int
	inquiries map[string]*inquiry // by id
}

// pair is the bare JIDs of an account and its contact.
type pair struct{ account, contact stanza.JID }

type resource struct {
	account, jid stanza.JID
	key
	caps    *session.Caps // nil if unknown. While it waits, those of its earlier hash
	awaits  *inquiry
	entered bool // it announced the hash through this node, which so is the one to act on that
}

func (f *foreign) unlock() {
	due := f.due
	f.due = nil
	f.mu.Unlock()
	run(due)
}

func run(due []func()) {
	for _, do := range due {
		do()
	}
}

// Foreign returns those available resources of an account's contact whose capabilities are known.
func (c *Service) Foreign(account, contact stanza.JID) (known map[stanza.JID]*session.Caps) {
	c.foreign.mu.Lock()
	defer c.foreign.unlock()
	for _, r := range c.foreign.of(pair{account, contact}) {
		if r.caps == nil {
			continue
		}
		if known == nil {
			known = map[stanza.JID]*session.Caps{}
		}
		known[r.jid] = r.caps
	}
	return known
}

func (c *Service) onForeign(in *router.Inbound, enteredHere bool) {
	// Presence for an account that is online here goes only to the nodes that follow it. But it may next publish on any.
	if c.note(in, enteredHere) && enteredHere && c.cfg.Directory.Find(in.To.Bare().String()).Local() {
		c.tellAll(topicPresence, in)
	}
}

// tellAll shares a stanza in the name of its sender, who is no account, so that every node gets it.
func (c *Service) tellAll(topic string, in *router.Inbound) {
	c.cfg.Router.Share(in.From.Bare(), topic, in.Append(nil, nil))
}

// hear is the other end of tellAll.
func hear(on *router.Events, topic string, f func(*router.Inbound)) {
	on.OnShare(topic, func(_ stanza.JID, xml []byte) {
		if in, err := router.Reread(xml); err == nil {
			f(in)
		}
	})
}

// note takes a presence into the table, and reports whether it was news.
func (c *Service) note(in *router.Inbound, enteredHere bool) bool {
	hash, ver, node := announcement(in.Element)
	if in.Type == "" && ver == nil {
		return false
	}
	p := pair{in.To.Bare(), in.From.Bare()}
	gone := in.Type != "" || c.strangers(p)
	f := &c.foreign
	f.mu.Lock()
	defer f.unlock()
	if gone { // a bare JID speaks for all its resources (RFC 6121 §4.3.2)
		return f.forget(p, func(r *resource) bool { return r.jid == in.From || in.From.IsBare() })
	}
	r, k := f.resource(p, in.From), key{hash: string(hash), ver: string(ver)}
	if r.key == k {
		return false
	}
	f.stopWaiting(r)
	r.key, r.entered = k, enteredHere
	if caps := c.known.find(k); caps != nil {
		c.learn(r, caps)
	} else {
		c.inquire(r, string(node))
	}
	return true
}

// strangers reports whether an account is in memory, and is known to have nothing to do with a contact.
func (c *Service) strangers(p pair) bool {
	owner := c.cfg.Accounts.Current(p.account.String())
	if u := c.cfg.Directory.Find(p.account.String()); u != nil {
		owner = u.Snapshot()
	}
	return owner != nil && owner.Item(p.contact.String()).State == 0
}

// learn gives a resource its capabilities. Like all that follows but away, it needs mu.
func (c *Service) learn(r *resource, caps *session.Caps) {
	if nodes := added(r.caps, caps); r.entered && len(nodes) > 0 {
		c.foreign.due = append(c.foreign.due, func() { c.interestedAbroad(r.account, r.jid, nodes) })
	}
	r.caps, r.awaits = caps, nil
}

func (f *foreign) of(p pair) (resources []*resource) {
	if f.contacts != nil {
		resources, _ = f.contacts.Get(p)
	}
	return resources
}

// resource finds or makes one.
func (f *foreign) resource(p pair, jid stanza.JID) *resource {
	others := f.of(p)
	if at := slices.IndexFunc(others, func(r *resource) bool { return r.jid == jid }); at >= 0 {
		return others[at]
	}
	if len(others) == maxOfContact {
		oldest := others[0]
		f.forget(p, func(r *resource) bool { return r == oldest })
	}
	if f.contacts == nil {
		f.contacts, _ = simplelru.NewLRU[pair, []*resource](math.MaxInt, nil) // fails only for a size below 1
	}
	r := &resource{account: p.account, jid: jid}
	f.contacts.Add(p, append(f.of(p), r))
	if f.resources++; f.resources > maxForeign {
		oldest, _, _ := f.contacts.GetOldest()
		f.forget(oldest, all)
	}
	return r
}

func all(*resource) bool { return true }

// forget drops those resources of a contact that match, and reports whether there were any.
func (f *foreign) forget(p pair, match func(*resource) bool) bool {
	before := f.of(p)
	left := slices.DeleteFunc(before, func(r *resource) bool {
		if !match(r) {
			return false
		}
		f.stopWaiting(r)
		return true
	})
	switch f.resources -= len(before) - len(left); {
	case f.resources == 0:
		f.contacts = nil // a map never shrinks
	case len(left) == 0:
		f.contacts.Remove(p)
	default:
		f.contacts.Add(p, left)
	}
	return len(left) < len(before)
}

// away forgets the addresses of a service.
func (f *foreign) away(domain string) {
	f.mu.Lock()
	defer f.unlock()
	if f.contacts == nil {
		return
	}
	for _, p := range f.contacts.Keys() {
		if p.contact.Domain() == domain {
			f.forget(p, all)
		}
	}
}
