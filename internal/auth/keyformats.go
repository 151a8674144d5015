package auth

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

const minSecretSize = 32 // RFC 7518 §3.2

// parseKeyFile reads PEM, a JWK, a JWK set, or a shared secret. A public key is never taken for a secret.
func parseKeyFile(data []byte, algorithms []string) (keys jwt.Keyfunc, skipped []error, err error) {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF")))
	switch {
	case bytes.Contains(data, []byte("-----BEGIN ")):
		keys, err = parsePEM(data)
		return keys, nil, err
	case bytes.HasPrefix(data, []byte("{")):
		return parseKeySet(data)
	case slices.ContainsFunc(algorithms, func(name string) bool { return !strings.HasPrefix(name, "HS") }):
		return nil, nil, errors.New("it is neither PEM nor a JWK; a shared secret needs the algorithms to be HS256, HS384 or HS512 only")
	case len(data) < minSecretSize:
		return nil, nil, fmt.Errorf("a shared secret needs at least %d bytes", minSecretSize)
	}
	return anyOf(data), nil, nil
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
