package archive

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// SecretName is the secret of the store that IDs is made from.
const SecretName = "stanza-id"

const keyBytes, tagBytes = 8, 12

var spelling = base32.HexEncoding.WithPadding(base32.NoPadding)

// IDs is a secret that turns keys into stanza ids, and back. An id is its key and a MAC. So it cannot be guessed
// (XEP-0313 §3), needs no index, and still says where it stood if its entry was never written.
type IDs []byte

// Of is the id by which the clients of owner know an entry.
func (ids IDs) Of(owner string, e account.Entry) string {
	if e.Alias != "" {
		return e.Alias
	}
	return spelling.EncodeToString(ids.sign(owner, e.ID))
}

// Parse reports false for an id that this server has not given to owner. It may be an alias.
func (ids IDs) Parse(owner, id string) (account.Key, bool) {
	raw, err := spelling.DecodeString(id)
	if err != nil || len(raw) != keyBytes+tagBytes {
		return 0, false
	}
	key := account.Key(binary.BigEndian.Uint64(raw))
	return key, hmac.Equal(raw, ids.sign(owner, key))
}

func (ids IDs) sign(owner string, key account.Key) []byte {
	raw := binary.BigEndian.AppendUint64(make([]byte, 0, keyBytes+sha256.Size), uint64(key))
	mac := hmac.New(sha256.New, ids)
	mac.Write(raw)
	mac.Write([]byte(owner))
	return mac.Sum(raw)[:keyBytes+tagBytes]
}

// StanzaID is the element that names an entry in its message (XEP-0359). Where there is an archive, clients take that
// to mean that the entry is in it (XEP-0313 §3.5), so it is nil for one that is not.
func (l *Log) StanzaID(owner string, e account.Entry) []byte {
	if l.Archives && !e.Archived {
		return nil
	}
	element := stanza.AppendAttr(append(make([]byte, 0, 128), "<stanza-id xmlns='urn:xmpp:sid:0'"...), "by", owner)
	return append(stanza.AppendAttr(element, "id", l.IDs.Of(owner, e)), "/>"...)
}
