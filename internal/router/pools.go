package router

import "xmppd/internal/work"

// Pools are the workers. Each kind of waiting has its own, so that a stalled database holds up nothing else.
type Pools struct {
	Login *work.Pool // what a login reads from the database; it never writes
	SQL   *work.Pool // other database calls that a stream waits for
	CPU   *work.Pool // key derivation
	Lists *work.Pool // writing out a large roster or block list
	Wait  *work.Pool // answers from other nodes, and an account's backlog

	// No stream waits for these.
	Redelivery *work.Pool // stanzas that the server routes for itself, or for another node
	Replay     *work.Pool // offline messages and subscription requests, after a login
	LastItems  *work.Pool // PEP items, after a login
	Background *work.Pool // the rest
}

// All lists the pools, each before those that its jobs add to.
func (p Pools) All() []*work.Pool {
	return []*work.Pool{p.CPU, p.Lists, p.Login, p.Wait, p.SQL, p.LastItems, p.Replay, p.Background, p.Redelivery}
}
