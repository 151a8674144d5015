package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"xmppd/internal/account"
)

// The longest addresses (RFC 7622 §3).
const (
	maxPart    = 1023
	maxBareJID = 2*maxPart + 1
	maxFullJID = 3*maxPart + 2
)

var errDamaged = errors.New("a stored value is damaged")

func checkJID(jid string, limit int) error {
	if jid == "" || len(jid) > limit {
		return fmt.Errorf("the address %.60q %w: it has %d bytes, not 1 to %d", jid, ErrInvalid, len(jid), limit)
	}
	return nil
}

func domainOf(bareJID string) string { return bareJID[strings.IndexByte(bareJID, '@')+1:] }

// digest stands in a key for text that would not fit in InnoDB's 3,072 bytes.
func digest(text string) []byte {
	sum := sha256.Sum256([]byte(text))
	return sum[:]
}

func toMicros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

func fromMicros(micros int64) time.Time {
	if micros == 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros).UTC()
}

// orNull stores nothing as NULL, so that it comes back as nil from both databases.
func orNull(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func cutField(packed []byte) (field, rest []byte, err error) {
	size, n := binary.Uvarint(packed)
	if n <= 0 || size > uint64(len(packed)-n) {
		return nil, nil, errDamaged
	}
	end := n + int(size)
	return packed[n:end:end], packed[end:], nil
}

func packGroups(groups []string) (packed []byte) {
	for _, group := range groups {
		packed = appendField(packed, group)
	}
	return packed
}

func unpackGroups(packed []byte) (groups []string, err error) {
	for len(packed) > 0 {
		var group []byte
		if group, packed, err = cutField(packed); err != nil {
			return nil, err
		}
		groups = append(groups, string(group))
	}
	return groups, nil
}

func packKeys(k *account.Keys) []byte {
	if k == nil {
		return nil
	}
	packed := binary.AppendUvarint(make([]byte, 0, 96), uint64(k.Iterations))
	return appendField(appendField(appendField(packed, k.Salt), k.StoredKey), k.ServerKey)
}

func unpackKeys(packed []byte) (k *account.Keys, err error) {
	if len(packed) == 0 {
		return nil, nil
	}
	iterations, n := binary.Uvarint(packed)
	if n <= 0 {
		return nil, errDamaged
	}
	k, packed = &account.Keys{Iterations: int(iterations)}, bytes.Clone(packed[n:])
	for _, field := range []*[]byte{&k.Salt, &k.StoredKey, &k.ServerKey} {
		if *field, packed, err = cutField(packed); err != nil {
			return nil, err
		}
	}
	return k, nil
}

func unpackCredentials(sha1, sha256 []byte) (c account.Credentials, err error) {
	if c.SHA1, err = unpackKeys(sha1); err == nil {
		c.SHA256, err = unpackKeys(sha256)
	}
	return c, err
}
