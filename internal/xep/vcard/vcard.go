// Package vcard keeps each account's vCard, which anyone may read (XEP-0054). Its photo is the account's PEP avatar.
package vcard

import (
	"context"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/avatar"
	"xmppd/internal/xep/pep"
	"xmppd/internal/xmlstream"
)

const (
	ns = "vcard-temp"

	maxMediaType = 255 // RFC 6838 §4.2
)

// Store is what vCards need from the database.
type Store interface {
	ReadDocument(ctx context.Context, owner string, kind account.Kind, node, id string) (*account.Document, error)
}

type service struct {
	store Store
	nodes *pep.Service
}

// Register adds the extension.
func Register(h *router.Handlers, store Store, nodes *pep.Service) {
	s := service{store, nodes}
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "vCard", Scope: router.Own | router.Others, Later: s.get})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "vCard", Scope: router.Own, Later: s.set})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "vCard", Scope: router.Others | router.Server,
		Now: router.Refusing(stanza.ErrForbidden.Because("You can change only your own vCard"))})
	h.Advertise(router.Server, ns)
	h.Advertise(router.Own, ns)
}

func (s service) get(ctx context.Context, in *router.Inbound) error { // §3.1, §3.3
	xml := []byte("<vCard xmlns='" + ns + "'/>")
	stored, err := s.store.ReadDocument(ctx, in.Account.JID(), account.VCard, "", "")
	if err != nil {
		return err
	} else if stored != nil {
		xml = stored.XML
	}
	image, managed, err := avatar.Read(ctx, s.nodes, in.Account, in.From)
	if err != nil {
		return err
	}
	if stored == nil && image == nil && !in.Own() {
		return stanza.ErrServiceUnavailable // as for no account at all
	}
	if managed { // an imported vCard keeps its own photo until then
		card, err := router.Parse(xml)
		if err != nil {
			return err
		}
		xml = withPhoto(card, image)
	}
	in.Result(xml)
	return nil
}

func (s service) set(ctx context.Context, in *router.Inbound) error { // §3.2
	card, err := router.Parse(in.Payload().AppendStandalone(nil))
	if err != nil {
		return err
	}
	var image *avatar.Image
	for el := range card.Children() {
		if image == nil && isImage(el) {
			mediaType := strings.TrimSpace(el.Child(ns, "TYPE").Text())
			if len(mediaType) > maxMediaType {
				return stanza.ErrBadRequest.Because("The photo's type is too long")
			}
			if image, err = avatar.Decode(mediaType, el.Child(ns, "BINVAL").Text()); err != nil {
				return stanza.ErrBadRequest.Because("The photo is not valid base64")
			}
		}
	}
	return s.nodes.Edit(ctx, in.Session, func(e *pep.Edit) error {
		if err := e.Put(account.Document{Kind: account.VCard, XML: withPhoto(card, nil)}); err != nil {
			return err
		}
		return avatar.Write(e, image)
	})
}

// isImage is false for a photo that is only a link.
func isImage(el xmlstream.Element) bool { return el.Is(ns, "PHOTO") && el.Child(ns, "BINVAL").Exists() }

// withPhoto returns a vCard that stands alone with image, which may be nil, in place of the images that it has.
func withPhoto(card xmlstream.Element, image *avatar.Image) []byte {
	var children []byte
	for el := range card.Children() {
		if !isImage(el) {
			children = append(children, el.Raw()...)
		}
	}
	if image != nil {
		if children = append(children, "<PHOTO"...); !card.Plain() {
			children = stanza.AppendAttr(children, "xmlns", ns)
		}
		photo := stanza.AppendText(stanza.AppendText(nil, "TYPE", image.Type), "BINVAL", image.Base64())
		children = stanza.AppendRest(children, "PHOTO", photo)
	}
	return card.AppendAround(nil, children)
}
