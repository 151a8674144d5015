// Package private keeps XML that only its owner can read (XEP-0049).
package private

import (
	"context"
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

const ns = "jabber:iq:private"

// Store is what private storage needs from the database.
type Store interface {
	ReadDocument(ctx context.Context, owner string, kind account.Kind, node, id string) (*account.Document, error)
	UpdateDocuments(ctx context.Context, jid string, edit func(account.Documents) error) (account.Change, error)
}

type service struct{ store Store }

// Register adds the extension.
func Register(h *router.Handlers, store Store) {
	s := service{store}
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own, Later: s.get})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "query", Scope: router.Own, Later: s.set})
	h.Advertise(router.Server, ns)
}

func (s service) get(ctx context.Context, in *router.Inbound) error {
	docs, err := documents(in)
	if err != nil {
		return err
	}
	if len(docs) > 1 {
		return stanza.ErrNotAcceptable.Because("Ask for one element at a time")
	}
	stored, err := s.store.ReadDocument(ctx, in.From.Bare().String(), account.Private, docs[0].Node, docs[0].ID)
	if err != nil {
		return err
	}
	if stored == nil {
		stored = &docs[0]
	}
	in.Result(stanza.AppendRest([]byte("<query xmlns='"+ns+"'"), "query", stored.XML))
	return nil
}

func (s service) set(ctx context.Context, in *router.Inbound) error {
	docs, err := documents(in)
	if err != nil {
		return err
	}
	for _, doc := range docs {
		if max(len(doc.Node), len(doc.ID)) > maxName {
			return stanza.ErrNotAcceptable.Because(fmt.Sprintf("An element's name and namespace may have %d bytes each", maxName))
		}
	}
	_, err = s.store.UpdateDocuments(ctx, in.From.Bare().String(), func(stored account.Documents) error {
		for _, doc := range docs {
			if err := stored.Put(doc); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

const (
	maxElements = 32   // bounds the statements of one transaction
	maxName     = 1023 // bytes of either part of a key, as in an import
	maxRepeated = 2048 // bytes by which the elements, each with the declarations that it inherits, may outgrow their stanza
)

func documents(in *router.Inbound) (docs []account.Document, err error) {
	room := len(in.Element.Raw()) + maxRepeated
	for el := range in.Payload().Children() {
		doc := account.Document{Kind: account.Private, Node: string(el.NS()), ID: string(el.Name()), XML: el.AppendStandalone(nil)}
		if doc.Node == "" || doc.Node == ns || doc.Node == stanza.NSClient {
			return nil, stanza.ErrNotAcceptable.Because("The element needs a namespace of its own")
		}
		if room -= len(doc.XML); room < 0 {
			return nil, stanza.ErrNotAcceptable.Because("The elements share too much in namespace declarations; send them one at a time")
		}
		if len(docs) == maxElements {
			return nil, stanza.ErrNotAcceptable.Because("That is too many elements at once")
		}
		for _, earlier := range docs {
			if earlier.Node == doc.Node && earlier.ID == doc.ID {
				return nil, stanza.ErrNotAcceptable.Because("Only one element of a name and namespace can be kept")
			}
		}
		docs = append(docs, doc)
	}
	if docs == nil {
		return nil, stanza.ErrNotAcceptable.Because("The query needs a child")
	}
	return docs, nil
}
