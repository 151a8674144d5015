package auth

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"xmppd/internal/account"
)

// A model is a real account that decoys imitate. Imported accounts keep their old server's iteration count and form of
// salt, so a decoy made from this server's settings would stand out among them.
type model struct {
	fingerprint uint64
	account.Credentials
}

func (a *Authenticator) fingerprint(jid string) uint64 {
	return binary.BigEndian.Uint64(mac(a.decoyKey, "model\x00", jid))
}

// model picks by rendezvous hashing, so that a change to the sample alters few decoys, as it does few real accounts.
func (x *Exchange) model() (c account.Credentials) {
	own, best := x.auth.fingerprint(x.jid), uint64(0)
	for _, m := range *x.domain.models.Load() {
		if score := rand.NewPCG(own, m.fingerprint).Uint64(); score >= best {
			best, c = score, m.Credentials
		}
	}
	return c
}

// decoy makes up keys for a name that has none. They are the same on every node and after a restart.
func (x *Exchange) decoy(kind *keyKind) *account.Keys {
	c := x.model()
	like := kind.of(c)
	if like == nil {
		like = preferred(c).of(c)
	}
	if like == nil {
		like = &account.Keys{Salt: make([]byte, saltBytes), Iterations: x.auth.cfg.Limits.Get().SCRAMIterations}
	}
	salt := make([]byte, len(like.Salt))
	_, _ = rand.NewChaCha8([32]byte(mac(x.auth.decoyKey, kind.name, "\x00", x.jid))).Read(salt) // it never fails
	if isUUID(like.Salt) {                                                                      // as Prosody's salts are
		salt[6], salt[8] = salt[6]&0x0F|0x40, salt[8]&0x3F|0x80
		salt = fmt.Appendf(nil, "%x-%x-%x-%x-%x", salt[:4], salt[4:6], salt[6:8], salt[8:10], salt[10:16])
	}
	none := make([]byte, kind.size)
	return &account.Keys{Salt: salt, Iterations: like.Iterations, StoredKey: none, ServerKey: none}
}

func isUUID(s []byte) bool {
	return len(s) == 36 && s[8] == '-' && s[13] == '-' && s[18] == '-' && s[23] == '-'
}
