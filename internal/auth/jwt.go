package auth

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"xmppd/internal/account"
)

// JWTConfig lets a JWT stand as the password of a PLAIN login. It is off unless KeyFile or JWKSURL is set.
type JWTConfig struct {
	KeyFile, JWKSURL string
	Issuer, Audience string
	Algorithms       []string
	PasswordAccounts bool // a token may open an account that has a password
}

// looksLikeJWT tells a token from a password: it has three parts, of which the first is a JSON object in base64.
func looksLikeJWT(password string) bool {
	if strings.Count(password, ".") != 2 {
		return false
	}
	header, _, _ := strings.Cut(password, ".")
	text, err := jwt.NewParser().DecodeSegment(header)
	return err == nil && strings.HasPrefix(string(text), "{") && strings.Contains(string(text), `"alg"`)
}

// verifyJWT checks a token anew at every login. Nothing about it is cached.
func (x *Exchange) verifyJWT(token string, mayRefresh bool) Result {
	keyring := x.auth.keyring
	return compute(func() Result {
		x.owes = true
		claims, err := keyring.verify(token)
		unknownKey := errors.Is(err, jwt.ErrTokenUnverifiable) || errors.Is(err, jwt.ErrTokenSignatureInvalid)
		switch {
		case unknownKey && mayRefresh: // the issuer may have rotated its keys
			return Result{Await: func(resume func(Result)) {
				keyring.demand(func(current bool) {
					if current {
						resume(x.verifyJWT(token, false))
					} else {
						resume(x.lackKey())
					}
				})
			}}
		case errors.Is(err, errNewKey):
			return x.lackKey()
		case errors.Is(err, jwt.ErrTokenExpired):
			x.charge()
			return x.deny("credentials-expired", "The token has expired.")
		case errors.Is(err, jwt.ErrTokenNotValidYet), errors.Is(err, jwt.ErrTokenUsedBeforeIssued):
			x.report("not-yet-valid") // which bans nobody: the signature is good, and the wrong clock may be ours
			return x.refuseJWT(err.Error())
		case err != nil:
			return x.refuseJWT(err.Error())
		case len(x.auth.domains) > 1 && !strings.Contains(claims.Subject, "@"):
			return x.refuseJWT("sub must be a bare JID, as several domains are served")
		case x.resolve(claims.Subject) != x.jid:
			return x.refuseJWT("sub names another account")
		}
		var issued time.Time
		if claims.IssuedAt != nil {
			issued = claims.IssuedAt.Time
		}
		return x.lookUp(func(s *account.Snapshot) Result { return x.openAccount(s, issued) })
	})
}

// lackKey is no verdict on the token. It still counts against the address, which bounds the work that made-up keys cause.
func (x *Exchange) lackKey() Result {
	x.charge()
	return temporary("The token's key cannot be fetched just now. Try again shortly.")
}

// refuseJWT tells only the log why, since the reason may show that an account exists.
func (x *Exchange) refuseJWT(reason string) Result {
	x.auth.cfg.Log.Debug("a JWT was refused", "reason", reason, x.loggedAccount())
	return x.refuse()
}

// openAccount admits the holder of a good token, and creates the account on first use.
func (x *Exchange) openAccount(s *account.Snapshot, issued time.Time) Result {
	if s != nil && issued.After(time.UnixMicro(s.Created)) {
		return x.admitJWT(s)
	}
	// The token is older than any account of this name, so it may be that of an earlier, deleted one.
	return later(Read, func(ctx context.Context) Result {
		deleted, err := x.auth.cfg.Store.DeletedAt(ctx, x.jid)
		switch {
		case err != nil:
			return x.unavailable(err)
		case !deleted.IsZero() && !issued.After(deleted):
			return x.refuseJWT("the account was deleted, and iat is missing or earlier")
		case s != nil:
			return x.admitJWT(s)
		}
		return later(Write, x.createAccount)
	})
}

func (x *Exchange) createAccount(ctx context.Context) Result {
	cfg := &x.auth.cfg
	change, err := cfg.Store.Create(ctx, x.jid, account.Credentials{})
	if err == nil {
		cfg.Accounts.Changed(ctx, change)
	} else if !errors.Is(err, account.ErrExists) { // another login may have been quicker
		return x.unavailable(err)
	}
	created, err := cfg.Accounts.Load(ctx, x.jid)
	if err != nil {
		return x.unavailable(err)
	}
	return x.admitJWT(created)
}

func (x *Exchange) admitJWT(s *account.Snapshot) Result {
	if hasPassword(s) && !x.auth.cfg.JWT.PasswordAccounts {
		return x.refuseJWT("the account has a password")
	}
	return x.admit(s, Result{External: true})
}
