package limits

import "sync/atomic"

// Budget holds the buffers of all streams together within BufferBytes. It is safe for concurrent use.
type Budget struct {
	live *Live
	used atomic.Int64
}

// NewBudget returns an unused budget.
func NewBudget(live *Live) *Budget { return &Budget{live: live} }

// Take claims n bytes, or claims nothing and reports false.
func (b *Budget) Take(n int) bool {
	if b.used.Add(int64(n)) > int64(b.live.Get().BufferBytes) {
		b.used.Add(int64(-n))
		return false
	}
	return true
}

// Claim is Take for a connection. Those who have not logged in leave a quarter of the budget to those who have.
func (b *Budget) Claim(n int, loggedIn bool) bool {
	return (loggedIn || b.Used()+n <= b.live.Get().BufferBytes/4*3) && b.Take(n)
}

// Force claims n bytes that cannot be refused.
func (b *Budget) Force(n int) { b.used.Add(int64(n)) }

// Return gives n bytes back.
func (b *Budget) Return(n int) { b.used.Add(int64(-n)) }

// Used is the number of bytes claimed.
func (b *Budget) Used() int { return int(b.used.Load()) }
