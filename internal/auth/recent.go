package auth

import (
	"hash/maphash"
	"slices"
	"time"

	"xmppd/internal/account"
)

// recentClients is how many of an account's clients can come back without SQL.
const recentClients = 4

// A recentToken is the token that a client last logged in with. It stands in for the store only at the version of the
// account that it was read at: the store revises an account whenever it retires a token that has been used.
type recentToken struct {
	holder          uint64
	version         account.Version
	secret          string
	issued, expires int64 // Unix seconds
	count           uint64
}

func (x *Exchange) holder() uint64 {
	return maphash.Comparable(keySeed, [3]string{x.jid, x.request.Client, x.request.Mechanism})
}

// recentTokens is those of the client's tokens that are known to be good for s.
func (x *Exchange) recentTokens(s *account.Snapshot) []account.Token {
	holder := x.holder()
	for _, t := range x.auth.recent.get(x.accountKey()) {
		if s != nil && t.holder == holder && t.version == s.Version {
			return []account.Token{{
				Mechanism: x.request.Mechanism, Secret: t.secret, Used: true,
				Issued: time.Unix(t.issued, 0), Expires: time.Unix(t.expires, 0),
			}}
		}
	}
	return nil
}

// spend notes a login with a token that was read after s, unless its counter has not risen. The counter is not worth
// a write: it is there for TLS early data (XEP-0484 §3.4), which is not accepted.
func (x *Exchange) spend(s *account.Snapshot, token account.Token) (ok bool) {
	next := recentToken{holder: x.holder(), secret: token.Secret, issued: token.Issued.Unix(), expires: token.Expires.Unix()}
	if token.Used { // the store drops an unused one without a word
		next.version = s.Version
	}
	x.auth.recent.update(x.accountKey(), func(held []recentToken) []recentToken {
		next.count = token.Count
		others := make([]recentToken, 0, recentClients)
		for _, t := range held {
			if t.holder != next.holder && len(others) < recentClients-1 {
				others = append(others, t)
			} else if t.holder == next.holder && t.secret == next.secret {
				next.count = max(next.count, t.count)
			}
		}
		if ok = x.request.Count == 0 || x.request.Count > next.count; !ok {
			return held
		}
		next.count = max(next.count, x.request.Count)
		return slices.Concat([]recentToken{next}, others)
	})
	return ok
}
