package limits

import "sync/atomic"

// DefaultBufferBytes is the budget of a node for so many users. Few users may all be busy at once; of many, most are not.
func DefaultBufferBytes(users int) int {
	return 16<<20 + min(users, fewUsers)*(16<<10) + max(users-fewUsers, 0)*512
}

// fewUsers get 256 MiB.
const fewUsers = 15 << 10

// Budget holds the buffers of all streams together within BufferBytes. Each kind has a pool of its own, so that none
// can starve another. It is safe for concurrent use.
type Budget struct {
	Handshakes Pool // TLS, until login
	Guests     Pool // input before login
	Input      Pool
	Output     Pool

	live                  *Live
	capacity, connections atomic.Int64
}

// NewBudget returns an unused budget.
func NewBudget(live *Live) *Budget {
	b := &Budget{live: live}
	b.Handshakes.sixteenths, b.Guests.sixteenths, b.Input.sixteenths, b.Output.sixteenths = 4, 1, 3, 8
	for _, p := range b.pools() {
		p.budget = b
	}
	b.capacity.Store(fewUsers)
	return b
}

func (b *Budget) pools() [4]*Pool { return [...]*Pool{&b.Handshakes, &b.Guests, &b.Input, &b.Output} }

// SetCapacity says how many users the host can hold.
func (b *Budget) SetCapacity(users int) { b.capacity.Store(int64(users)) }

// SetConnections says how many it does hold, which is more if its capacity was not known.
func (b *Budget) SetConnections(n int) { b.connections.Store(int64(n)) }

// Size is the bytes of all pools.
func (b *Budget) Size() int {
	l := b.live.Get()
	if l.BufferBytes > 0 {
		return l.BufferBytes
	}
	users := int(b.capacity.Load())
	if l.Connections > 0 {
		users = min(users, l.Connections)
	}
	return DefaultBufferBytes(max(users, int(b.connections.Load())))
}

// Used is the bytes claimed of all pools.
func (b *Budget) Used() (n int) {
	for _, p := range b.pools() {
		n += p.Used()
	}
	return n
}

// Fullest is the share of the fullest pool that is used.
func (b *Budget) Fullest() (share float64) {
	for _, p := range b.pools() {
		share = max(share, float64(p.Used())/float64(p.Size()))
	}
	return share
}

// Level is how full a pool is, in eighths.
type Level int

// The levels at which something happens.
const (
	Half     Level = 4 // nothing is kept for convenience
	Short    Level = 6 // who holds much gets no more
	Critical Level = 7 // the largest holders give way, until the pool is no longer Short
	Full     Level = 8
)

// Pool is one part of a Budget.
type Pool struct {
	budget     *Budget
	sixteenths int
	_          [56]byte // used has a cache line to itself
	used       atomic.Int64
	_          [56]byte
}

// Size is the bytes that the pool has.
func (p *Pool) Size() int {
	size := p.budget.Size() / 16 * p.sixteenths
	if p == &p.budget.Input { // however small the budget, the largest stanza can arrive in pieces
		return max(size, 3*p.budget.live.Get().StanzaBytes)
	}
	return size
}

// Used is the bytes claimed.
func (p *Pool) Used() int { return int(p.used.Load()) }

// Mark is the bytes that bring the pool to a level.
func (p *Pool) Mark(l Level) int { return p.Size() / 8 * int(l) }

// Over reports whether the pool is past a level.
func (p *Pool) Over(l Level) bool { return p.Used() > p.Mark(l) }

// Take claims n bytes, or claims nothing and reports false.
func (p *Pool) Take(n int) bool {
	if p.used.Add(int64(n)) > int64(p.Size()) {
		p.Return(n)
		return false
	}
	return true
}

// Force claims n bytes that cannot be refused.
func (p *Pool) Force(n int) { p.used.Add(int64(n)) }

// Return gives n bytes back.
func (p *Pool) Return(n int) { p.used.Add(int64(-n)) }
