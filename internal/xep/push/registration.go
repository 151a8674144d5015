package push

import (
	"context"
	"fmt"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	maxNode    = 1023 // bytes (XEP-0060 §4.6.1)
	maxOptions = 4096 // bytes, which holds the endpoint and keys of Web Push
)

// address is where notifications go.
type address struct {
	service stanza.JID
	node    string
}

// key names a registration as it was written once. What is held against it does not count against its replacement.
type key struct {
	owner string
	address
	written int64
}

// registration is a device that can be woken.
type registration struct {
	key
	resource string // that enabled it
	options  string // a form, or empty
}

func (r registration) document() account.Document {
	xml := stanza.AppendRest(stanza.AppendAttr([]byte("<enable xmlns='"+ns+"'"), "resource", r.resource), "enable", []byte(r.options))
	return account.Document{Kind: account.PushService, Node: r.service.String(), ID: r.node, XML: xml}
}

// registrations reads those of each owner, oldest first.
func (p *Service) registrations(ctx context.Context, owners ...string) (map[string][]registration, error) {
	docs, err := p.Store.ReadDocuments(ctx, owners, account.PushService, nil, 0)
	found := map[string][]registration{}
	for _, doc := range docs {
		if el, err := router.Parse(doc.XML); err == nil {
			found[doc.Owner] = append(found[doc.Owner], registration{
				key{doc.Owner, address{stanza.Trusted(doc.Node), doc.ID}, doc.Updated.UnixMicro()}, el.AttrString("resource"), optionsIn(el),
			})
		}
	}
	return found, err
}

func optionsIn(enable xmlstream.Element) string { return string(form.In(enable).AppendStandalone(nil)) }

func readAddress(el xmlstream.Element) (address, error) {
	if el.Attr("jid") == nil {
		return address{}, stanza.ErrBadRequest.Because("Name the push service in 'jid'")
	}
	service, err := stanza.ParseJID(el.AttrString("jid"))
	if err != nil {
		return address{}, stanza.ErrJIDMalformed.Because("The 'jid' is not a valid address")
	}
	return address{service, el.AttrString("node")}, nil
}

func (p *Service) enable(ctx context.Context, in *router.Inbound) error { // §5
	to, err := readAddress(in.Payload())
	if err != nil {
		return err
	}
	options := optionsIn(in.Payload())
	switch domain := to.service.Domain(); {
	case len(to.node) > maxNode || len(options) > maxOptions:
		p.Metrics.Limited.Inc("push-service-bytes")
		return stanza.ErrNotAcceptable.Because(fmt.Sprintf("A node may have at most %d bytes, and publish options %d", maxNode, maxOptions))
	case p.Router.Serves(domain) && (p.hook == nil || to.service.String() != domain): // nobody can aim the server at an account
		return stanza.ErrNotAcceptable.Because(to.service.String() + " is not a push service")
	}

	fresh := registration{key{owner: in.From.Bare().String(), address: to}, in.From.Resource(), options}
	found, err := p.registrations(ctx, fresh.owner)
	if err != nil {
		return err
	}
	// Clients enable at each login, and that needs no write.
	if old := found[fresh.owner]; !slices.ContainsFunc(old, func(r registration) bool { r.written = 0; return r == fresh }) {
		if err := p.replace(ctx, fresh.owner, old, p.displaced(old, to), fresh); err != nil {
			return err
		}
	}
	if p.hook != nil || p.Router.Service(to.service) != nil { // or nothing could wake it, and it would seem online for days
		p.Router.SetFlag(in.Session, session.Push, true)
	}
	return nil
}

// displaced chooses the registrations that give way to a new one. To refuse it would lock out whoever has often
// installed an app, so the oldest goes: if there is one, the oldest whose device has no session.
func (p *Service) displaced(old []registration, by address) (gone []registration) {
	var idle, busy []registration
	for _, r := range old {
		switch {
		case r.address == by:
			gone = append(gone, r)
		case p.session(r.owner, r.resource) == nil:
			idle = append(idle, r)
		default:
			busy = append(busy, r)
		}
	}
	if excess := len(idle) + len(busy) + 1 - p.Limits.Get().PushServices; excess > 0 {
		p.Metrics.Limited.Inc("push-services")
		gone = append(gone, append(idle, busy...)[:excess]...)
	}
	return gone
}

func (p *Service) disable(ctx context.Context, in *router.Inbound) error { // §6
	to, err := readAddress(in.Payload())
	if err != nil {
		return err
	}
	_, err = p.remove(ctx, in.From.Bare().String(), func(r registration) bool {
		return r.service == to.service && (to.node == "" || r.node == to.node)
	})
	return err
}

// remove deletes those of an account's registrations that match, and reports whether there were any.
func (p *Service) remove(ctx context.Context, owner string, match func(registration) bool) (bool, error) {
	found, err := p.registrations(ctx, owner)
	gone := slices.DeleteFunc(slices.Clone(found[owner]), func(r registration) bool { return !match(r) })
	if len(gone) == 0 {
		return false, err
	}
	return true, p.replace(ctx, owner, found[owner], gone)
}

// replace deletes some of an account's old registrations, and adds others.
func (p *Service) replace(ctx context.Context, owner string, old, gone []registration, added ...registration) error {
	change, err := p.Store.UpdateDocuments(ctx, owner, func(docs account.Documents) error {
		for _, r := range gone {
			if _, err := docs.Delete(account.PushService, r.service.String(), r.node); err != nil {
				return err
			}
		}
		for _, r := range added {
			if err := docs.Put(r.document()); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	p.Presence.Changed(ctx, change)
	kept := slices.DeleteFunc(slices.Concat(old, added), func(r registration) bool { return slices.Contains(gone, r) })
	for _, r := range gone {
		if !slices.ContainsFunc(kept, func(other registration) bool { return other.resource == r.resource }) {
			p.Router.Share(stanza.Trusted(owner), releaseTopic, []byte(r.resource))
		}
	}
	return nil
}

// released takes the longer time to resume from a resource that has lost its last registration. If it is detached it
// ends, since nothing would wake it and it would seem online for days.
func (p *Service) released(owner stanza.JID, resource []byte) {
	s := p.session(owner.String(), string(resource))
	if s == nil || !s.Local() || !s.Has(session.Push) {
		return
	}
	if p.Router.SetFlag(s, session.Push, false); s.Link() == nil {
		p.Presence.End(s, stanza.StreamError{})
	}
}
