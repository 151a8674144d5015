// Package session knows who is online, with which resources, and queues what is sent to them.
//
// It starts no goroutine, and nothing but Accounts.Load and Relieve blocks. The lists of users and sessions are read without a
// user's lock. Locks are taken in this order, and never two of one kind: User, Session, directory shard.
//
// A session is not its connection. It outlives one (XEP-0198), and it may stand for a resource on another node.
package session
