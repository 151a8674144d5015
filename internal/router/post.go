package router

import (
	"context"
	"errors"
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

// Reread makes a stanza of the server's own from such XML.
func Reread(xml []byte) (*Inbound, error) {
	el, err := Parse(xml)
	if err != nil {
		return nil, fmt.Errorf("router: the server's own stanza: %w", err)
	}
	in := &Inbound{Origin: FromServer, Head: stanza.Head{From: stanza.Trusted(el.AttrString("from"))}}
	return in, in.Read(el)
}

// Deliver routes a message from the API, and returns once it is queued or stored. It blocks.
func (r *Router) Deliver(ctx context.Context, message []byte) error {
	in, err := Reread(message)
	if err != nil {
		return err
	}
	in.Origin = FromAPI
	task, err := r.route(in)
	return r.finish(ctx, task, err)
}

// Post routes a stanza of the server's own, and keeps xml. A message's error goes to its 'from'. It never blocks, but may
// take a user's lock.
func (r *Router) Post(xml []byte) { r.post(xml, nil) }

// Send is Post for a caller that wants the error itself, if that is known at once.
func (r *Router) Send(xml []byte) error {
	in, err := Reread(xml)
	if err != nil {
		return err
	}
	return r.send(in)
}

// Speak is Send for the service of a domain, whose stanzas are treated like a component's.
func (r *Router) Speak(domain string, xml []byte) error {
	in, err := Reread(xml)
	if err == nil {
		err = in.SentFor(domain)
	}
	if err == nil && in.To.IsZero() {
		err = errors.New("router: a service's stanza needs a 'to'")
	}
	if err != nil {
		return err
	}
	in.Origin = FromService
	return r.send(in)
}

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
		if in.Origin >= FromAPI && child.Is(ns, "delay") && string(child.Attr("from")) == in.To.Domain() {
			return nil
		}
	}
	delay := stanza.AppendAttr([]byte("<delay xmlns='"+ns+"'"), "from", in.To.Domain())
	return append(stanza.AppendAttr(delay, "stamp", time.Unix(int64(in.Sent), 0).UTC().Format(time.RFC3339)), "/>"...)
}

// Bounce tells the sender of a message or request why Session.Offer refused it.
func (r *Router) Bounce(st *session.Stanza, why error) {
	if st.Kind == session.Message || st.Kind == session.Request {
		r.Return(st, refusal(why))
	}
}

// Return is Refuse for a whole stanza that has been queued.
func (r *Router) Return(st *session.Stanza, why error) {
	if in, err := Reread([]byte(st.XML)); err == nil {
		r.Refuse(in, why)
	}
}

func (r *Router) post(xml []byte, again *session.Stanza) {
	in, err := Reread(xml)
	if err != nil {
		r.Log.Error("dropped a stanza", "error", err)
		return
	}
	if again != nil {
		in.again, in.Sent, in.Place, in.Owner = true, again.Sent, again.Place, r.ownerOf(in.To)
		in.late = in.Sent != 0 && r.Now().Unix() > int64(in.Sent)+1 // XEP-0198 §4
	}
	if err := r.send(in); err != nil && in.Name != "presence" { // which is the answer to a probe
		r.Refuse(in, err)
	}
}

func (r *Router) send(in *Inbound) error {
	if in.posted = true; r.backlog.of(in.To.Bare()) != nil {
		r.postpone(in, r.later(in))
		return nil
	}
	task, err := r.route(in)
	if task != nil {
		r.postpone(in, task)
	}
	return err
}
