package router

import (
	"context"
	"fmt"
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Parse reads XML that the server wrote or has checked before, so no limit applies. The element borrows xml.
func Parse(xml []byte) (xmlstream.Element, error) {
	return new(xmlstream.Tree).Parse(xml, stanza.NSClient, xmlstream.Limits{})
}

func reread(xml []byte) (*Inbound, error) {
	el, err := Parse(xml)
	if err != nil {
		return nil, fmt.Errorf("router: the server's own stanza: %w", err)
	}
	in := &Inbound{Head: stanza.Head{From: stanza.Trusted(el.AttrString("from"))}}
	return in, in.Read(el)
}

// Deliver routes a message of the server's own, and returns once it is queued or stored. It blocks.
func (r *Router) Deliver(ctx context.Context, message []byte) error {
	in, err := reread(message)
	if err != nil {
		return err
	}
	task, err := r.route(in)
	return r.finish(ctx, task, err)
}

// Post routes a message or an IQ's answer of the server's own, and keeps xml. It never blocks.
func (r *Router) Post(xml []byte) { r.post(xml, nil) }

// Redeliver finds another way for what a session did not get: a message goes to another resource or to offline
// storage, and a request is refused (XEP-0198 §4). It never blocks.
func (r *Router) Redeliver(stanzas ...*session.Stanza) {
	for _, st := range stanzas {
		switch st.Kind {
		case session.Message:
			r.post([]byte(st.XML), st)
		case session.Request:
			r.Bounce(st, session.ErrGone)
		}
	}
}

// Delay says when the server first took a message (XEP-0203). It is nil if the server has said so before.
func (in *Inbound) Delay() []byte {
	const ns = "urn:xmpp:delay"
	for child := range in.Element.Children() {
		if in.Session == nil && child.Is(ns, "delay") && string(child.Attr("from")) == in.To.Domain() {
			return nil
		}
	}
	delay := stanza.AppendAttr([]byte("<delay xmlns='"+ns+"'"), "from", in.To.Domain())
	return append(stanza.AppendAttr(delay, "stamp", time.Unix(int64(in.Sent), 0).UTC().Format(time.RFC3339)), "/>"...)
}

// Bounce tells the sender of a message or request why Session.Offer refused it.
func (r *Router) Bounce(st *session.Stanza, why error) {
	if st.Kind != session.Message && st.Kind != session.Request {
		return
	}
	if in, err := reread([]byte(st.XML)); err == nil {
		r.Refuse(in, refusal(why))
	}
}

func (r *Router) post(xml []byte, again *session.Stanza) {
	in, err := reread(xml)
	if err != nil {
		r.Log.Error("dropped a stanza", "error", err)
		return
	}
	in.posted = true
	if again != nil {
		in.again, in.Sent, in.Place, in.Owner = true, again.Sent, again.Place, r.ownerOf(in.To)
		in.late = in.Sent != 0 && r.Now().Unix() > int64(in.Sent)+1 // XEP-0198 §4
	}
	if r.backlog.of(in.To.Bare()) != nil {
		r.postpone(in, r.later(in))
	} else if task, err := r.route(in); task != nil {
		r.postpone(in, task)
	} else if err != nil {
		r.Refuse(in, err)
	}
}
