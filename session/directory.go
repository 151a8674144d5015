package session

import (
	"hash/maphash"
	"maps"
	"slices"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
)

// Directory finds the users that have sessions. Nothing in it blocks.
type Directory struct {
	limits   *limits.Live
	budget   *limits.Budget
	metrics  *metrics.Set
	accounts *Accounts // nil without a store
	seed     maphash.Seed
	shards   [256]shard
	relief   relief

	confirmed func(*account.Ticket)
	unread    func(*Session, *Stanza)
}

type shard struct {
	mu    sync.RWMutex
	users map[string]*User
	_     [32]byte // a cache line each
}

// NewDirectory returns an empty directory.
func NewDirectory(live *limits.Live, budget *limits.Budget, m *metrics.Set) *Directory {
	return &Directory{limits: live, budget: budget, metrics: m, seed: maphash.MakeSeed()}
}

func (d *Directory) shard(bare string) *shard { return &d.shards[uint8(maphash.String(d.seed, bare))] }

// Find returns the user with a bare JID, or nil.
func (d *Directory) Find(bare string) *User {
	sh := d.shard(bare)
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	return sh.users[bare]
}

// Contact is Find for a roster item.
func (d *Directory) Contact(item account.Item) *User {
	var room [128]byte
	bare := append(append(room[:0], item.Head...), item.Tail...)
	sh := &d.shards[uint8(maphash.Bytes(d.seed, bare))]
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	return sh.users[string(bare)]
}

// Enter returns a user, locked. A new one starts with the snapshot; one that was there keeps its own.
func (d *Directory) Enter(bare stanza.JID, snapshot *account.Snapshot) *User {
	for {
		u := d.findOrAdd(bare, snapshot)
		if u.mu.Lock(); !u.gone {
			return u
		}
		u.mu.Unlock()
	}
}

func (d *Directory) findOrAdd(bare stanza.JID, snapshot *account.Snapshot) *User {
	sh := d.shard(bare.String())
	sh.mu.Lock()
	defer sh.mu.Unlock()
	u := sh.users[bare.String()]
	if u == nil {
		u = &User{dir: d, jid: bare}
		u.snapshot.Store(snapshot)
		if sh.users == nil {
			sh.users = map[string]*User{}
		}
		sh.users[bare.String()] = u
		if d.accounts != nil {
			d.accounts.entered(u)
		}
	}
	return u
}

func (d *Directory) remove(u *User) {
	sh := d.shard(u.jid.String())
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if delete(sh.users, u.jid.String()); len(sh.users) == 0 {
		sh.users = nil // a map never shrinks
	}
	if d.accounts != nil {
		d.accounts.left(u)
	}
}

// Users yields every user, with no lock held.
func (d *Directory) Users(yield func(*User) bool) {
	var users []*User
	for i := range d.shards {
		sh := &d.shards[i]
		sh.mu.RLock()
		users = slices.AppendSeq(users[:0], maps.Values(sh.users))
		sh.mu.RUnlock()
		for _, u := range users {
			if !yield(u) {
				return
			}
		}
	}
}
