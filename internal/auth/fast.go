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
	names := make([]string, 0, len(fastBindings))
	for _, name := range []string{"HT-SHA-256-EXPR", "HT-SHA-256-ENDP"} {
		if c.has(fastBindings[name]) {
			names = append(names, name)
		}
	}
	return append(names, "HT-SHA-256-NONE")
}

// IssueToken makes a token for a client that has just logged in as s. The token that the client last used stays valid
// until it uses this one, in case the answer is lost. It waits for the database.
func (a *Authenticator) IssueToken(ctx context.Context, s *account.Snapshot, client, mechanism string) (account.Token, error) {
	if _, ok := fastBindings[mechanism]; !ok || !validClient(client) || !hasPassword(s) {
		return account.Token{}, ErrNoToken
	}
	now := a.cfg.Now().UTC().Truncate(time.Second)
	token := account.Token{
		Client: client, Mechanism: mechanism, Secret: rand.Text() + rand.Text(), Issued: now, Expires: now.Add(tokenLifetime),
	}
	err := a.cfg.Store.UpdateTokens(ctx, s.JID(), client, s.PasswordEpoch, func(held []account.Token) ([]account.Token, error) {
		return append(slices.DeleteFunc(slices.Clone(held), func(t account.Token) bool { return !t.Used }), token), nil
	})
	if err != nil {
		return account.Token{}, err
	}
	return token, nil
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
		return wait(func(ctx context.Context) Result {
			token, err := x.redeem(ctx, s, []byte(proof), binding)
			switch {
			case errors.Is(err, errWrongToken), errors.Is(err, account.ErrNotFound):
				return x.refuse()
			case errors.Is(err, errExpiredToken):
				return Result{Failure: "credentials-expired", Text: "The token has expired."}
			case err != nil:
				return x.unavailable(err)
			}
			return x.confirm(s, Result{
				Data:   mac([]byte(token.Secret), "Responder", binding),
				Rotate: !x.request.Invalidate && x.auth.cfg.Now().Sub(token.Issued) >= tokenRotation,
			})
		})
	})
}

// redeem finds the token that proof was made with, and records its use if that changes anything.
func (x *Exchange) redeem(ctx context.Context, s *account.Snapshot, proof []byte, binding string) (account.Token, error) {
	store, r := x.auth.cfg.Store, &x.request
	held, err := store.Tokens(ctx, x.jid, r.Client) // for an unknown account too, so that the work is the same
	if err != nil {
		return account.Token{}, err
	}
	if s == nil {
		return account.Token{}, errWrongToken
	}
	token, err := x.findToken(held, proof, binding)
	if err != nil || token.Used && r.Count == 0 && !r.Invalidate {
		return token, err
	}
	err = store.UpdateTokens(ctx, x.jid, r.Client, s.PasswordEpoch, func(held []account.Token) ([]account.Token, error) {
		current, err := x.findToken(held, proof, binding) // again, now that no other login can come between
		if err != nil || r.Invalidate {
			return nil, err
		}
		// Using a new token retires the old one. Using the old one leaves the new one waiting.
		kept := slices.DeleteFunc(slices.Clone(held), func(t account.Token) bool { return t.Used || !current.Used })
		current.Used, current.Count = true, max(current.Count, r.Count)
		return append(kept, current), nil
	})
	return token, err
}

func (x *Exchange) findToken(held []account.Token, proof []byte, binding string) (account.Token, error) {
	for _, t := range held {
		switch {
		case !hmac.Equal(mac([]byte(t.Secret), "Initiator", binding), proof), t.Mechanism != x.request.Mechanism:
		case !x.auth.cfg.Now().Before(t.Expires):
			return account.Token{}, errExpiredToken
		case x.request.Count == 0 || x.request.Count > t.Count: // the counter is optional without TLS early data
			return t, nil
		}
	}
	return account.Token{}, errWrongToken
}
