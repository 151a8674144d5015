package auth

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

// parseKeyFile reads PEM, a JWK, a JWK set, or a shared secret. A public key is never taken for a secret.
func parseKeyFile(data []byte, algorithms []string) (jwt.Keyfunc, error) {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF")))
	switch {
	case bytes.Contains(data, []byte("-----BEGIN ")):
		return parsePEM(data)
	case bytes.HasPrefix(data, []byte("{")):
		return parseKeySet(data)
	case slices.ContainsFunc(algorithms, func(name string) bool { return !strings.HasPrefix(name, "HS") }):
		return nil, errors.New("it is neither PEM nor a JWK; a shared secret needs the algorithms to be HS256, HS384 or HS512 only")
	case len(data) < minSecretSize:
		return nil, fmt.Errorf("a shared secret needs at least %d bytes", minSecretSize)
	}
	return anyOf(data), nil
}

func anyOf(keys ...jwt.VerificationKey) jwt.Keyfunc {
	return func(*jwt.Token) (any, error) { return jwt.VerificationKeySet{Keys: keys}, nil }
}

func parsePEM(data []byte) (jwt.Keyfunc, error) {
	var keys []jwt.VerificationKey
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		var key jwt.VerificationKey
		var err error
		switch block.Type {
		case "PUBLIC KEY":
			key, err = x509.ParsePKIXPublicKey(block.Bytes)
		case "RSA PUBLIC KEY":
			key, err = x509.ParsePKCS1PublicKey(block.Bytes)
		case "CERTIFICATE":
			var certificate *x509.Certificate
			if certificate, err = x509.ParseCertificate(block.Bytes); err == nil {
				key = certificate.PublicKey
			}
		default:
			err = errors.New("only public keys and certificates belong here")
		}
		if err != nil {
			return nil, fmt.Errorf("block %d (%s): %w", len(keys)+1, block.Type, err)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("its PEM is malformed")
	}
	return anyOf(keys...), nil
}

// parseKeySet reads the public signing keys of a JWK set or of one JWK, and ignores other keys (RFC 7517 §5).
func parseKeySet(data []byte) (jwt.Keyfunc, error) {
	var document struct {
		jwkset.JWKMarshal
		Keys []jwkset.JWKMarshal `json:"keys"`
	}
	if err := json.Unmarshal(data, &document); err != nil {
		return nil, fmt.Errorf("the key set is not valid JSON: %w", err)
	}
	var keys []jwkset.JWK
	var skipped []error
	for _, entry := range append(document.Keys, document.JWKMarshal) {
		if entry.KTY == "" || entry.KTY == jwkset.KtyOct || entry.USE == jwkset.UseEnc {
			continue
		}
		if key, err := jwkset.NewJWKFromMarshal(entry, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{}); err != nil {
			skipped = append(skipped, err)
		} else {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 && (document.Keys == nil || len(skipped) > 0) { // an empty set does revoke every key
		return nil, errors.Join(append([]error{errors.New("the key set has no usable public key")}, skipped...)...)
	}
	storage := jwkset.NewMemoryStorage()
	if err := storage.KeyReplaceAll(context.Background(), keys); err != nil {
		return nil, err
	}
	set, err := keyfunc.New(keyfunc.Options{Storage: storage})
	if err != nil {
		return nil, err
	}
	return set.Keyfunc, nil
}
