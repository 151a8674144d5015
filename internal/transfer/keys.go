package transfer

import (
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"xmppd/internal/account"
)

const (
	maxIterations = 10_000_000 // a PLAIN login costs the server this many
	maxSaltBytes  = 255
)

var errUnsupportedHash = errors.New("the password is stored as SCRAM-SHA-512, which xmppd cannot check; set a new one")

// setKeys takes SCRAM keys in base64. Their length tells the hash function.
func (e *entry) setKeys(storedKey, serverKey, salt, iterations string) error {
	keys := new(account.Keys)
	var err error
	if keys.Iterations, err = strconv.Atoi(trim(iterations)); err != nil || keys.Iterations < 1 || keys.Iterations > maxIterations {
		return fmt.Errorf("the SCRAM iteration count %.20q is not a number from 1 to %d", iterations, maxIterations)
	}
	decode := func(what, text string) []byte {
		data, bad := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
		if bad != nil {
			err = cmp.Or(err, fmt.Errorf("the SCRAM %s is not base64", what))
		}
		return data
	}
	keys.StoredKey, keys.ServerKey, keys.Salt = decode("stored key", storedKey), decode("server key", serverKey), decode("salt", salt)
	// ejabberd's export encodes all three twice. No hash has the length that another has in base64.
	for _, size := range []int{sha1.Size, sha256.Size, sha512.Size} {
		if len(keys.StoredKey) == base64.StdEncoding.EncodedLen(size) {
			keys.StoredKey, keys.ServerKey = decode("stored key", string(keys.StoredKey)), decode("server key", string(keys.ServerKey))
			keys.Salt = decode("salt", string(keys.Salt))
			break
		}
	}
	switch size := len(keys.StoredKey); {
	case err != nil:
		return err
	case len(keys.Salt) == 0 || len(keys.Salt) > maxSaltBytes:
		return fmt.Errorf("the SCRAM salt has %d bytes, not 1 to %d", len(keys.Salt), maxSaltBytes)
	case size != len(keys.ServerKey):
		return errors.New("the SCRAM stored key and server key differ in length")
	case size == sha1.Size:
		e.dump.SHA1 = keys
	case size == sha256.Size:
		e.dump.SHA256 = keys
	case size == sha512.Size:
		return errUnsupportedHash
	default:
		return fmt.Errorf("the SCRAM keys have %d bytes, which fits neither SHA-1 nor SHA-256", size)
	}
	return nil
}

// setPasswordAttribute takes a plain password, or the "scram:[hash,]stored,server,salt,iterations" that older
// releases of ejabberd export in its place.
func (e *entry) setPasswordAttribute(value string, o *Options) error {
	list, isKeys := strings.CutPrefix(value, "scram:")
	parts := strings.Split(list, ",")
	if !isKeys || len(parts) < 4 || len(parts) > 5 {
		return e.setPassword(value, o)
	}
	parts = parts[len(parts)-4:]
	return e.setKeys(parts[0], parts[1], parts[2], parts[3])
}

// settlePassword reports err, the first fault in an account's credentials, unless other credentials will serve.
func (e *entry) settlePassword(err error) {
	switch {
	case err == nil:
	case e.password != "" || e.dump.SHA1 != nil || e.dump.SHA256 != nil:
		if !errors.Is(err, errUnsupportedHash) {
			e.warn(e.place, err.Error()+"; its other credentials are used")
		}
	default:
		e.reject(e.place, kindPasswords, err)
	}
}
