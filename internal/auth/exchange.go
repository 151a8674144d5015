package auth

import (
	"context"
	"errors"
	"slices"

	"xmppd/internal/account"
)

// Request is a client's choice of mechanism.
type Request struct {
	Domain, Mechanism string
	Channel
	From string // with SASL2, the bare JID in the stream's header, if any

	Client string // with SASL2, the user agent's id, if any

	// For FAST (XEP-0484).
	Count      uint64 // the replay counter, or 0
	Invalidate bool
}

// Need is what a deferred step waits for. Each has its own workers, so that a stall of one does not stop the others.
type Need uint8

// The needs.
const (
	Read Need = iota // from the database
	Write
	Compute
)

// Result is what to do next: run Later, call Await, or send a success if Account is set, a failure if Failure is,
// or else a challenge.
type Result struct {
	Later func(context.Context) Result // run it on a worker, and act on its Result
	Needs Need
	// Await does not block. It calls resume once, from any goroutine, when the JWT's issuer has answered.
	Await func(resume func(Result))

	Data []byte // of the challenge or the success

	Account  *account.Snapshot
	Rotate   bool // the FAST token is due: issue another, for the same mechanism
	External bool // a JWT vouched for the client; issue no FAST token, which would outlive it
	// Record, if set, writes what a success has brought to light. The login stands without it, or before it ends.
	Record func(context.Context) error

	Failure, Text string // a condition of RFC 6120 §6.5, and why
	// Unbound marks a failure over channel binding. No password was tried, so another mechanism may well work.
	Unbound bool
}

// wrongSecret is the condition of a failure that may be a guess.
const wrongSecret = "not-authorized"

// refused is the one answer to a wrong secret and to an unknown account.
var refused = Result{Failure: wrongSecret, Text: "Wrong user name or password."}

func malformed(text string) Result { return Result{Failure: "malformed-request", Text: text} }

func temporary(text string) Result { return Result{Failure: "temporary-auth-failure", Text: text} }

// Exchange is one attempt to log in.
type Exchange struct {
	auth     *Authenticator
	request  Request
	domain   *domain
	next     func(response string) Result // nil unless a response is due
	jid      string                       // the account that the client claims
	exists   bool                         // and there is such an account
	begun    bool
	owes     bool // it has cost a look-up, a challenge or a JWT's check, and proved nothing yet
	guesses  bool // the secret is a password, which can be guessed
	charged  bool // this attempt has been counted as a failure
	reported bool // and logged
}

// Start begins an exchange. If the mechanism is not on offer, the first Step says so.
func (a *Authenticator) Start(r Request) *Exchange {
	r.Channel = a.offered(r.Channel)
	x := &Exchange{auth: a, request: r, domain: a.domains[r.Domain]}
	switch {
	case x.domain == nil:
	case r.Mechanism == "PLAIN":
		x.next = x.plain
	case slices.Contains(a.Mechanisms(r.Domain, r.Channel), r.Mechanism):
		x.next = x.scramFirst
	case slices.Contains(a.FastMechanisms(r.Channel), r.Mechanism):
		x.next = x.fast
	}
	return x
}

// Step takes the client's next message, which it copies. At first, nil means that there is no initial response.
// It never blocks.
func (x *Exchange) Step(response []byte) Result {
	first, next := !x.begun, x.next
	x.begun = true
	switch {
	case first && next == nil:
		return Result{Failure: "invalid-mechanism", Text: "That mechanism is not offered."}
	case next == nil:
		return malformed("No response is due.")
	case first && response == nil:
		return Result{} // an empty challenge asks for it (RFC 6120 §6.4.2)
	}
	x.next = nil
	return next(string(response))
}

// lookUp passes on the account as it is now, or nil if there is none.
func (x *Exchange) lookUp(then func(*account.Snapshot) Result) Result {
	if s, known := x.auth.cfg.Accounts.Cached(x.jid); known {
		return then(s)
	}
	return later(Read, func(ctx context.Context) Result {
		x.owes = true // not while it is queued: in a storm, clients that give up would shut out their neighbours
		s, err := x.auth.cfg.Accounts.Load(ctx, x.jid)
		if errors.Is(err, account.ErrNotFound) {
			return then(nil)
		}
		if err != nil {
			return x.unavailable(err)
		}
		return then(s)
	})
}

// confirm ends an exchange that proved the password of proven, unless that has changed in the meantime.
func (x *Exchange) confirm(proven *account.Snapshot, success Result) Result {
	if x.auth.cfg.Accounts.Current(x.jid) == proven { // a second look-up would count as a hit of the cache
		return x.admit(proven, success)
	}
	return x.lookUp(func(s *account.Snapshot) Result {
		if s == nil || !s.SamePassword(proven) {
			x.report("password-changed")
			return refused
		}
		s.Inherit(proven)
		return x.admit(s, success)
	})
}

// admit is reached only with the right secret, so strangers do not learn of a suspension.
func (x *Exchange) admit(s *account.Snapshot, success Result) Result {
	x.owes = false
	if s.Suspended {
		return x.deny("account-disabled", "This account is suspended.")
	}
	x.remember(s)
	success.Account = s
	return success
}

// refuse is the verdict on a wrong secret.
func (x *Exchange) refuse() Result {
	x.charge()
	x.report(wrongSecret)
	return refused
}

// deny is any other verdict against the client.
func (x *Exchange) deny(condition, text string) Result {
	x.report(condition)
	return Result{Failure: condition, Text: text}
}

func (x *Exchange) unavailable(err error) Result {
	x.auth.cfg.Log.Debug("a login could not reach the database", "error", err)
	return temporary("Accounts cannot be checked just now. Try again shortly.")
}

// later defers a step that blocks.
func later(need Need, step func(context.Context) Result) Result {
	return Result{Needs: need, Later: func(ctx context.Context) Result {
		if ctx.Err() != nil { // it was queued for too long
			return temporary("The server is busy. Try again shortly.")
		}
		return step(ctx)
	}}
}

// compute defers a step that keeps a core busy.
func compute(step func() Result) Result {
	return later(Compute, func(context.Context) Result { return step() })
}
