package account

import (
	"crypto/sha1"
	"encoding/hex"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// AvatarNode describes an account's avatar (XEP-0084 §4.2). It is also the namespace of its items.
const AvatarNode = "urn:xmpp:avatar:metadata"

// DescribeAvatar finds in an item of AvatarNode, which may be nil, the picture that is not behind a URL (XEP-0398 §3.1).
func DescribeAvatar(metadata *Document) (id, mediaType string) {
	if metadata == nil {
		return "", ""
	}
	el, _ := new(xmlstream.Tree).Parse(metadata.XML, stanza.NSClient, xmlstream.Limits{}) // what cannot be read has no children
	for info := range el.Children() {
		id := info.AttrString("id")
		if sum, err := hex.DecodeString(id); err == nil && len(sum) == sha1.Size && info.Is(AvatarNode, "info") && info.Attr("url") == nil {
			return id, info.AttrString("type")
		}
	}
	return "", ""
}
