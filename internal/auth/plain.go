package auth

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strings"

	"xmppd/internal/account"
)

func mac(key []byte, parts ...string) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write([]byte(part))
	}
	return h.Sum(nil)
}

// plain is RFC 4616.
func (x *Exchange) plain(response string) Result {
	fields := strings.SplitN(response, "\x00", 4)
	if len(fields) != 3 {
		return malformed("PLAIN takes an authzid, a user name and a password, separated by NULs.")
	}
	authzid, name, password := fields[0], fields[1], fields[2]
	if x.auth.keyring != nil && looksLikeJWT(password) {
		// Exactly, since two spellings may be two people to the issuer.
		return x.claimExactly(x.resolve(name), authzid, func(*account.Snapshot) Result { return x.verifyJWT(password, true) })
	}
	x.guesses = true
	return x.claim(name, authzid, func(s *account.Snapshot) Result { return x.checkPassword(s, password) })
}

func (x *Exchange) checkPassword(s *account.Snapshot, password string) Result {
	prepared, err := prepare(password)
	if err != nil {
		return x.refuse()
	}
	if limited, ok := x.limited(); ok { // the look-up may have taken a while
		return limited
	}
	verifier := [16]byte(mac(x.auth.verifierKey, x.jid, "\x00", prepared))
	if s != nil {
		if known := s.Verifier(); hmac.Equal(known[:], verifier[:]) {
			return x.admit(s, Result{})
		} else if known != [16]byte{} {
			// The lack of an instant success gives the answer away, so count and log the guess now. The keys are
			// still derived, as they are for an unknown account.
			x.refuse()
		}
	}
	return compute(func() Result {
		if limited, ok := x.limited(); ok {
			return limited
		}
		if !x.matches(s, prepared) {
			return x.refuse()
		}
		s.SetVerifier(verifier)
		return x.completeKeys(s, prepared)
	})
}

// matches derives keys once, whether or not there is an account with a password.
func (x *Exchange) matches(s *account.Snapshot, prepared string) bool {
	var own account.Credentials
	if s != nil {
		own = s.Credentials()
	}
	kind := preferred(own)
	keys := kind.of(own)
	if keys == nil {
		kind = preferred(x.model())
		keys = x.decoy(kind)
	}
	derived, err := deriveKeys(kind.hash, prepared, keys.Salt, keys.Iterations)
	return err == nil && hmac.Equal(derived.StoredKey, keys.StoredKey) && kind.of(own) != nil
}

// completeKeys gives an imported account the kind of keys that it lacks, while the password is at hand.
// The login does not depend on it.
func (x *Exchange) completeKeys(s *account.Snapshot, prepared string) Result {
	cfg, c := &x.auth.cfg, s.Credentials()
	var err error
	switch iterations := cfg.Limits.Get().SCRAMIterations; {
	case c.SHA256 == nil:
		c.SHA256, err = deriveKeys(sha256Keys.hash, prepared, newSalt(), iterations)
	case c.SHA1 == nil:
		c.SHA1, err = deriveKeys(sha1Keys.hash, prepared, newSalt(), iterations)
	default:
		return x.confirm(s, Result{})
	}
	return x.confirm(s, Result{Record: func(ctx context.Context) error {
		if err != nil {
			return err
		}
		change, err := cfg.Store.AddKeys(ctx, x.jid, s.PasswordEpoch, c)
		if err != nil {
			return fmt.Errorf("add the missing SCRAM keys: %w", err)
		}
		if change.JID == "" {
			return nil
		}
		cfg.Accounts.Changed(ctx, change)
		completed, err := cfg.Accounts.Load(ctx, x.jid)
		if err == nil {
			completed.Inherit(s)
		}
		return err
	}})
}
