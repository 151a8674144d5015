// Package roster keeps contacts: the roster protocol (RFC 6121 §2) and the subscription state machine (§3).
// Each change is one transaction over the rows of both sides, or of the one that is an account.
// What online users are then told is package presence's job.
package roster

import "xmppd/internal/account"

// The types of presence that manage subscriptions.
const (
	subscribe    = "subscribe"
	subscribed   = "subscribed"
	unsubscribe  = "unsubscribe"
	unsubscribed = "unsubscribed"
)

// IsSubscription reports whether a presence of this type manages a subscription.
func IsSubscription(typ string) bool {
	return typ == subscribe || typ == subscribed || typ == unsubscribe || typ == unsubscribed
}

const (
	outgoing = account.To | account.PendingOut
	incoming = account.From | account.PendingIn
)

// outbound is RFC 6121 appendix A.2: the sender's next state, and whether the stanza is routed.
func outbound(s account.State, typ string) (next account.State, route bool) {
	switch typ {
	case subscribe:
		if s&outgoing == 0 {
			s |= account.PendingOut | account.Listed
		}
		return s, true
	case unsubscribe:
		return s &^ outgoing, true
	case subscribed:
		switch {
		case s.Has(account.From):
			return s, false
		case s.Has(account.PendingIn):
			return s&^(account.PendingIn|account.Approved) | account.From | account.Listed, true
		}
		return s | account.Approved | account.Listed, false // §3.4.2
	}
	return s &^ (incoming | account.Approved), s&incoming != 0
}

// inbound is appendix A.3: the recipient's next state, whether the stanza is delivered, and whether the server
// approves it on the recipient's behalf.
func inbound(s account.State, typ string) (next account.State, deliver, approve bool) {
	switch typ {
	case subscribe:
		if s&(account.From|account.Approved) != 0 {
			return s&^(account.PendingIn|account.Approved) | account.From, false, true
		}
		return s | account.PendingIn, !s.Has(account.PendingIn), false
	case unsubscribe:
		return s &^ incoming, s&incoming != 0, false
	case subscribed:
		if !s.Has(account.PendingOut) {
			return s, false, false
		}
		return s&^account.PendingOut | account.To, true, false
	}
	return s &^ outgoing, s&outgoing != 0, false
}
