package router

import (
	"bytes"
	"context"
	"errors"

	"xmppd/session"
)

// This file is the ways in for stanzas that no stream has sent. Only SendForAPI blocks.

// SendForAPI routes an operator's message, and returns once it is queued or stored.
func (r *Router) SendForAPI(ctx context.Context, message []byte) error {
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

// Speak is Send for the service of a domain, whose stanzas are treated like a component's. It borrows xml.
func (r *Router) Speak(domain string, xml []byte) error {
	in, err := Reread(bytes.Clone(xml))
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
