package router

import (
	"cmp"
	"errors"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// promise is what must happen before a message may be acknowledged: each of its entries is in SQL, or confirmed.
type promise struct {
	router *Router
	// Where a refusal goes, unless the origin passes it on by itself.
	head    stanza.Head
	session *session.Session
	quiet   bool

	mu   sync.Mutex
	open int
	err  error
	then func(error)
}

// Promise holds back the acknowledgement of a message until keep is called, once. An error is its refusal.
func (in *Inbound) Promise() (keep func(error)) {
	if in.promised == nil {
		in.promised = &promise{router: in.router, head: in.Head, session: in.Session, quiet: in.Origin == FromAPI || in.hops > 0}
	}
	p := in.promised
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open++
	return p.keep
}

// promiseToSender is for the sender's own entry. If that is refused, the message has still been taken.
func (in *Inbound) promiseToSender() (keep func(error)) {
	kept := in.Promise()
	return func(error) { kept(nil) }
}

func (p *promise) keep(err error) {
	switch _, explained := errors.AsType[stanza.Error](err); {
	case explained:
	case errors.Is(err, account.ErrQuota):
		p.router.Metrics.Limited.Inc("offline-messages")
		err = errFull
	case errors.Is(err, archive.ErrBacklog):
		err = errBacklog
	}
	if err != nil && !p.quiet {
		p.router.Refuse(&Inbound{Head: p.head, Session: p.session}, err)
	}
	p.mu.Lock()
	p.open, p.err = p.open-1, cmp.Or(p.err, err)
	then, open, err := p.then, p.open, p.err
	p.mu.Unlock()
	if open == 0 && then != nil {
		then(err)
	}
}

// WhenSafe is for a stanza that has been routed. It reports false if that may be acknowledged now. Otherwise it calls then
// once it may, with the error if it has been refused after all. then may run under a session's lock.
func (in *Inbound) WhenSafe(then func(error)) (later bool) {
	p := in.promised
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open > 0 {
		p.then = then
	}
	return p.open > 0
}

// lastWord calls done with the last word on a stanza, of which routing has said err.
func (in *Inbound) lastWord(err error, done func(error)) {
	if err == nil && in.WhenSafe(done) {
		return
	}
	if err == nil && in.promised != nil {
		err = in.promised.err
	}
	done(err)
}
