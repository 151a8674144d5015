package client

import (
	"bytes"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
)

// keyring remembers SCRAM-SHA-1 keys, as RFC 5802 §5.1 lets a client do. The SCRAM libraries remember them per user
// name, so a shared password would still cost one derivation for each user.
type keyring struct{ derived sync.Map }

type keyFactors struct {
	password, salt string
	iterations     int
}

type clientKeys struct{ client, stored, server []byte }

func (k *keyring) get(f keyFactors) (*clientKeys, error) {
	if keys, ok := k.derived.Load(f); ok {
		return keys.(*clientKeys), nil
	}
	salted, err := pbkdf2.Key(sha1.New, f.password, []byte(f.salt), f.iterations, sha1.Size)
	if err != nil {
		return nil, err
	}
	client := mac(salted, "Client Key")
	stored := sha1.Sum(client)
	keys := &clientKeys{client: client, stored: stored[:], server: mac(salted, "Server Key")}
	k.derived.Store(f, keys)
	return keys, nil
}

func mac(key []byte, text string) []byte {
	h := hmac.New(sha1.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

// scram is the client's side of one exchange (RFC 5802 §3).
type scram struct {
	nonce, firstBare string
	signature        []byte // that the server must show
}

func (s *scram) first(user string) string {
	s.nonce = rand.Text()
	s.firstBare = "n=" + user + ",r=" + s.nonce
	return encode("n,," + s.firstBare)
}

func (s *scram) final(ring *keyring, password, challenge string) (string, error) {
	serverFirst, _ := base64.StdEncoding.DecodeString(challenge)
	fields := strings.Split(string(serverFirst), ",")
	if len(fields) < 3 || !strings.HasPrefix(fields[0], "r="+s.nonce) {
		return "", fmt.Errorf("malformed SCRAM challenge %q", serverFirst)
	}
	salt, saltErr := base64.StdEncoding.DecodeString(strings.TrimPrefix(fields[1], "s="))
	iterations, _ := strconv.Atoi(strings.TrimPrefix(fields[2], "i="))
	if saltErr != nil || iterations < 1 || iterations > 10_000_000 {
		return "", fmt.Errorf("malformed SCRAM challenge %q", serverFirst)
	}
	keys, err := ring.get(keyFactors{password, string(salt), iterations})
	if err != nil {
		return "", err
	}
	withoutProof := "c=biws," + fields[0]
	message := s.firstBare + "," + string(serverFirst) + "," + withoutProof
	proof := mac(keys.stored, message)
	subtle.XORBytes(proof, proof, keys.client)
	s.signature = mac(keys.server, message)
	return encode(withoutProof + ",p=" + encode(string(proof))), nil
}

func (s *scram) verify(success string) error {
	serverFinal, _ := base64.StdEncoding.DecodeString(success)
	if s.signature == nil || !bytes.HasPrefix(serverFinal, []byte("v="+encode(string(s.signature)))) {
		return errors.New("the server's SCRAM signature is wrong")
	}
	return nil
}

func encode(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
