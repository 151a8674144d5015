// Package avatar makes one picture serve both kinds of client (XEP-0398). It is kept in PEP (XEP-0084), from where
// it goes into the vCard on request, and its hash into presence (XEP-0153).
package avatar

import (
	"context"
	"crypto/sha1"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/pep"
)

// Each is a node and the namespace of its items.
const (
	nsData     = "urn:xmpp:avatar:data"
	nsMetadata = account.AvatarNode
)

// Image is a picture with its media type.
type Image struct {
	Type string
	data []byte
}

// Decode reads base64 that may be broken into lines. It returns nil if that is empty.
func Decode(mediaType, text string) (*Image, error) {
	data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || len(data) == 0 {
		return nil, err
	}
	if mediaType = strings.TrimSpace(mediaType); mediaType == "" {
		mediaType = http.DetectContentType(data)
	}
	return &Image{mediaType, data}, nil
}

// Base64 is the picture on one line.
func (i *Image) Base64() string { return base64.StdEncoding.EncodeToString(i.data) }

func (i *Image) hash() string {
	sum := sha1.Sum(i.data)
	return hex.EncodeToString(sum[:])
}

// Read returns an account's avatar, if reader may read both of its nodes (§7). managed is false if the account
// has never published one.
func Read(ctx context.Context, nodes *pep.Service, owner *account.Snapshot, reader stanza.JID) (image *Image, managed bool, err error) {
	metadata, err := nodes.Item(ctx, owner, reader, nsMetadata, "")
	if metadata == nil && err == nil {
		metadata, err = nodes.Item(ctx, owner, stanza.Trusted(owner.JID()), nsMetadata, "")
		return nil, metadata != nil, err
	}
	id, mediaType := account.DescribeAvatar(metadata)
	if id == "" {
		return nil, true, err
	}
	data, err := nodes.Item(ctx, owner, reader, nsData, id)
	if data == nil {
		return nil, true, err
	}
	el, _ := router.Parse(data.XML)
	if image, _ = Decode(mediaType, el.Text()); image == nil || !strings.EqualFold(image.hash(), id) {
		return nil, true, nil
	}
	return image, true, nil
}

// Write publishes a vCard's photo (§3.2). A nil image switches the avatar off (XEP-0084 §3.5).
func Write(e *pep.Edit, image *Image) error {
	metadata, err := e.Newest(nsMetadata)
	if err != nil {
		return err
	}
	was, _ := account.DescribeAvatar(metadata)
	if image == nil {
		if was == "" {
			return nil
		}
		if _, err := e.Delete(account.PEPItem, nsData, was); err != nil {
			return err
		}
		return e.PublishOpen(nsMetadata, "current", []byte("<metadata xmlns='"+nsMetadata+"'/>"))
	}
	id := image.hash()
	if data, err := e.Get(account.PEPItem, nsData, was); err != nil || data != nil && strings.EqualFold(id, was) {
		return err
	}
	if err := e.PublishOpen(nsData, id, []byte("<data xmlns='"+nsData+"'>"+image.Base64()+"</data>")); err != nil {
		return err
	}
	info := fmt.Appendf(nil, "<metadata xmlns='%s'><info id='%s' bytes='%d'", nsMetadata, id, len(image.data))
	return e.PublishOpen(nsMetadata, id, append(stanza.AppendAttr(info, "type", image.Type), "/></metadata>"...))
}
