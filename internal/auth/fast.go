package auth

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
)

const (
	tokenLifetime  = 21 * 24 * time.Hour
	tokenRotation  = 24 * time.Hour
	maxClientBytes = 128
)

var fastBindings = map[string]scram.ChannelBindingType{
	"HT-SHA-256-EXPR": exporter, "HT-SHA-256-ENDP": endPoint, "HT-SHA-256-NONE": scram.ChannelBindingNone,
}

// ErrNoToken means that a request for a FAST token cannot be granted. The login itself stands.
var ErrNoToken = errors.New("a token needs a FAST mechanism, a user agent id and an account with a password")

var (
	errWrongToken   = errors.New("no token matches")
	errExpiredToken = errors.New("the token has expired")
)

// FastMechanisms lists the mechanisms to offer for tokens (XEP-0484), best first.
func (a *Authenticator) FastMechanisms(c Channel) []string {
	c = a.offered(c)
	names := make([]string, 0, len(fastBindings))
	for _, name := range []string{"HT-SHA-256-EXPR", "HT-SHA-256-ENDP"} {
		if c.has(fastBindings[name]) {
			names = append(names, name)
		}
	}
	return append(names, "HT-SHA-256-NONE")
}

// IssueToken makes a token for a client that has just logged in as s. The token that the client last used stays valid
// until it uses this one, in case the answer is lost. It waits for the database, and writes nothing once late reports
// that the login has gone on without it.
func (a *Authenticator) IssueToken(ctx context.Context, s *account.Snapshot, client, mechanism string, late func() bool) (account.Token, error) {
	if _, ok := fastBindings[mechanism]; !ok || !validClient(client) || !hasPassword(s) || late() {
		return account.Token{}, ErrNoToken
	}
	now := a.cfg.Now().UTC().Truncate(time.Second)
	token := account.Token{
		Client: client, Mechanism: mechanism, Secret: rand.Text() + rand.Text(), Issued: now, Expires: now.Add(tokenLifetime),
	}
	err := a.updateTokens(ctx, s, client, func(held []account.Token) ([]account.Token, error) {
		if late() { // it has waited for the account's lock, and would replace a token that the client has got since
			return nil, ErrNoToken
		}
		return append(slices.DeleteFunc(slices.Clone(held), func(t account.Token) bool { return !t.Used }), token), nil
	})
	if err != nil {
		return account.Token{}, err
	}
	return token, nil
}

func (a *Authenticator) updateTokens(ctx context.Context, s *account.Snapshot, client string, edit func([]account.Token) ([]account.Token, error)) error {
	change, err := a.cfg.Store.UpdateTokens(ctx, s.JID(), client, s.PasswordEpoch, edit)
	if change.JID != "" {
		a.cfg.Accounts.Changed(ctx, change)
	}
	return err
}

func validClient(id string) bool { return id != "" && len(id) <= maxClientBytes }

func hasPassword(s *account.Snapshot) bool { return s.Credentials() != account.Credentials{} }

// fast is the hashed-token mechanism: a user name, a NUL, and a MAC of the channel binding under the token.
func (x *Exchange) fast(response string) Result {
	name, proof, _ := strings.Cut(response, "\x00")
	if len(proof) != sha256.Size {
		return malformed("A hashed token is a user name, a NUL and 32 bytes.")
	}
	if !validClient(x.request.Client) {
		return malformed("A token needs the id of the user agent that it was issued to.")
	}
	binding := string(x.request.binding(fastBindings[x.request.Mechanism]))
	return x.claim(name, "", func(s *account.Snapshot) Result {
		find := func(held []account.Token) (account.Token, error) { return x.findToken(held, []byte(proof), binding) }
		if token, err := find(x.recentTokens(s)); err == nil {
			return x.redeem(s, token, binding)
		}
		return later(Read, func(ctx context.Context) Result {
			held, err := x.auth.cfg.Store.Tokens(ctx, x.jid, x.request.Client) // for an unknown account too, so that the work is the same
			if err != nil {
				return x.unavailable(err)
			}
			switch token, err := find(held); {
			case s == nil, errors.Is(err, errWrongToken):
				return x.refuse()
			case err != nil:
				return x.deny("credentials-expired", "The token has expired.")
			default:
				return x.redeem(s, token, binding)
			}
		})
	})
}

// redeem admits the client that has proved a token.
func (x *Exchange) redeem(s *account.Snapshot, token account.Token, binding string) Result {
	if !x.spend(s, token) {
		return x.refuse()
	}
	success := Result{Data: mac([]byte(token.Secret), "Responder", binding)}
	if x.request.Invalidate { // a success promises that the token is gone (XEP-0484 §3.6)
		return later(Write, func(ctx context.Context) Result {
			err := x.auth.updateTokens(ctx, s, x.request.Client, func([]account.Token) ([]account.Token, error) { return nil, nil })
			if errors.Is(err, account.ErrNotFound) {
				return x.refuse()
			} else if err != nil {
				return x.unavailable(err)
			}
			return x.confirm(s, success)
		})
	}
	success.Rotate = x.auth.cfg.Now().Sub(token.Issued) >= tokenRotation
	if !token.Used {
		success.Record = func(ctx context.Context) error { return x.retireOlder(ctx, s, token) }
	}
	return x.confirm(s, success)
}

// retireOlder records the first use of a token, which ends the one before it (XEP-0484 §3.5).
func (x *Exchange) retireOlder(ctx context.Context, s *account.Snapshot, token account.Token) error {
	return x.auth.updateTokens(ctx, s, x.request.Client, func(held []account.Token) ([]account.Token, error) {
		if !slices.Contains(held, token) { // another login has come between
			return held, nil
		}
		used := token
		used.Used, used.Count = true, x.request.Count
		return []account.Token{used}, nil
	})
}

func (x *Exchange) findToken(held []account.Token, proof []byte, binding string) (account.Token, error) {
	for _, t := range held {
		switch {
		case !hmac.Equal(mac([]byte(t.Secret), "Initiator", binding), proof), t.Mechanism != x.request.Mechanism:
		case !x.auth.cfg.Now().Before(t.Expires):
			return account.Token{}, errExpiredToken
		default:
			return t, nil
		}
	}
	return account.Token{}, errWrongToken
}
