package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

// maxSkipped bounds the bad keys of a set that are named.
const maxSkipped = 16

// publicJWK is the members of a key that checking a signature needs. Providers get others wrong, such as x5t, and a key
// is trusted for where it comes from, not for its certificate.
type publicJWK struct {
	Kty        jwkset.KTY
	Use        jwkset.USE
	Alg        jwkset.ALG
	Crv        jwkset.CRV
	Kid        string
	X, Y, N, E string
}

// parseKeySet reads the public signing keys of a JWK set or of one JWK, and says which it has skipped (RFC 7517 §5).
func parseKeySet(data []byte) (_ jwt.Keyfunc, skipped []error, _ error) {
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(data, &set); err != nil {
		return nil, nil, fmt.Errorf("the key set is not valid JSON: %w", err)
	}
	entries := set.Keys
	if entries == nil {
		entries = []json.RawMessage{data}
	}
	var keys []jwkset.JWK
	for i, entry := range entries {
		var members publicJWK
		err := json.Unmarshal(entry, &members)
		if members.Use == jwkset.UseEnc {
			continue
		}
		var key jwkset.JWK
		if err == nil {
			key, err = members.key()
		}
		if err == nil {
			keys = append(keys, key)
		} else if len(skipped) < maxSkipped {
			skipped = append(skipped, fmt.Errorf("key %d (kid %.100q): %.300s", i+1, members.Kid, err.Error()))
		}
	}
	if len(keys) == 0 && (set.Keys == nil || len(skipped) > 0) { // an empty set does revoke every key
		return nil, nil, errors.Join(append([]error{errors.New("the key set has no usable public key")}, skipped...)...)
	}
	storage := jwkset.NewMemoryStorage()
	if err := storage.KeyReplaceAll(context.Background(), keys); err != nil {
		return nil, nil, err
	}
	found, err := keyfunc.New(keyfunc.Options{Storage: storage})
	if err != nil {
		return nil, nil, err
	}
	return found.Keyfunc, skipped, nil
}

func (k publicJWK) key() (jwkset.JWK, error) {
	if k.Kty == jwkset.KtyOct {
		return jwkset.JWK{}, errors.New("a shared secret does not belong in a key set")
	}
	members := jwkset.JWKMarshal{KTY: k.Kty, USE: k.Use, ALG: k.Alg, CRV: k.Crv, KID: k.Kid, X: k.X, Y: k.Y, N: k.N, E: k.E}
	return jwkset.NewJWKFromMarshal(members, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{})
}
