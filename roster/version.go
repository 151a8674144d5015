package roster

import (
	"encoding/binary"
	"hash/fnv"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"xmppd/internal/account"
)

// longItem is the size above which an item is hashed by a function ten times as fast, since a push works out the
// version under the user's lock. Shorter ones are not, so that the versions that clients hold stay good.
const longItem = 128

// versionOf is "digest-revision". The digest covers only what a client sees, so other changes to the account cost no
// download; the revision keeps each push's version unique (RFC 6121 §2.6.3). Every node derives the same one.
func versionOf(s *account.Snapshot) string {
	h, text := fnv.New64a(), make([]byte, 0, 256)
	for item := range s.Items {
		if item.State.Has(account.Listed) {
			text = appendDigested(append(text[:0], 0, byte(visible(item))), item)
			h.Write(text)
		}
	}
	return strconv.FormatUint(h.Sum64(), 36) + "-" + strconv.FormatUint(s.Revision, 36)
}

func appendDigested(text []byte, item account.Item) []byte {
	if len(item.Head)+len(item.Tail)+len(item.Labels()) > longItem {
		for _, part := range [...]string{item.Head, item.Labels()} {
			text = binary.LittleEndian.AppendUint64(text, xxhash.Sum64String(part))
		}
		return text
	}
	text = append(append(text, item.Head...), item.Tail...)
	text = append(append(text, 1), item.Name()...)
	for group := range item.Groups {
		text = append(append(text, 1), group...)
	}
	return text
}

func sameRoster(theirs, ours string) bool {
	a, _, _ := strings.Cut(theirs, "-")
	b, _, _ := strings.Cut(ours, "-")
	return a == b
}
