package router

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/session"
)

// This file is the ways in for stanzas that no stream has sent. Only SendForAPI blocks.

// SendForAPI routes an operator's message, and returns once it is as safe as one that is acknowledged.
func (r *Router) SendForAPI(ctx context.Context, message []byte) error {
	in, err := Reread(message)
	if err != nil {
		return err
	}
	if in.Origin = FromAPI; in.From.Local() != "" {
		if in.sender, err = r.Accounts.Load(ctx, in.From.Bare().String()); err != nil && !errors.Is(err, account.ErrNotFound) {
			return err
		}
	}
	if in.sender != nil && r.Cluster != nil && !r.Directory.Find(in.From.Bare().String()).Local() {
		r.Cluster.Locate(ctx, in.From.Bare()) // for its home and its carbons
	}
	task, err := r.route(in)
	outcome := make(chan error, 1)
	in.lastWord(r.finish(ctx, task, err), func(err error) { outcome <- err })
	select {
	case err = <-outcome:
		return err
	case <-time.After(r.Limits.Get().SQLTimeout):
	case <-ctx.Done():
	}
	return fmt.Errorf("the message %s is neither stored nor confirmed yet, and may still arrive", in.ID)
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
	return r.sendOrTell(in)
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
	return r.sendOrTell(in)
}

// sendOrTell returns an error that is known at once. A later one goes to the stanza's 'from'.
func (r *Router) sendOrTell(in *Inbound) error {
	_, err := r.sendNow(in, r.refusing(in))
	return err
}

// Redeliver finds another way for what a session did not get (XEP-0198 §4). A message that is logged comes from the log,
// another goes to another resource, and a request is refused. It never blocks.
func (r *Router) Redeliver(stanzas ...*session.Stanza) {
	for _, st := range stanzas {
		switch {
		case st.Ticket != nil:
			r.Archive.Strand(st.Ticket)
		case st.Kind == session.Message:
			r.post([]byte(st.XML), st)
		case st.Kind == session.Request:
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
		in.again, in.Sent, in.Owner = true, again.Sent, r.ownerOf(in.To)
	}
	r.send(in, r.refusing(in))
}

func (r *Router) refusing(in *Inbound) func(error) {
	return func(err error) {
		if err != nil && (in.Name != "presence" || in.Origin != FromServer) { // which is the answer to a probe
			r.Refuse(in, err)
		}
	}
}
