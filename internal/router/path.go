package router

import (
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// The path of a stanza, from socket to socket:
//
//  1. A loop reads the sender's socket. Its stream (package c2s or component) parses the stanza, settles its 'from'
//     (origin.go), and calls Route.
//  2. Route checks it, and finds the destination of its domain (destination.go). A message goes through the stages below.
//  3. The destination queues it: for an account's sessions (deliver.go, iq.go, package presence), or for a service.
//  4. The recipient's loop takes it from that queue, and writes it with all else that waits.

var errBlocked = stanza.Error{ // XEP-0191 §3.3
	Type: "cancel", Condition: stanza.ErrNotAcceptable.Condition, Text: "You have blocked this address",
	Detail: "<blocked xmlns='urn:xmpp:blocking:errors'/>",
}

// Route handles a stanza. An error is for Refuse. If there is a Task, in no longer borrows its element.
func (r *Router) Route(in *Inbound) (*Task, error) {
	task, err := r.route(in)
	if task != nil {
		in.Element = in.Element.Clone()
		if in.Session != nil && in.Name != "message" { // a message changes nothing of its sender's
			task = r.asSender(in, in.Session.User().Snapshot().Created, task)
		}
	}
	return task, err
}

func (r *Router) route(in *Inbound) (*Task, error) {
	in.router = r
	if err := check(in); err != nil {
		return nil, err
	}
	switch to := r.destinationOf(in.To); {
	case in.Name == "message":
		return r.message(in, to)
	case in.Name == "presence" && in.Session != nil && to != nowhere:
		return r.Handlers.presence(in) // it changes its sender first, and goes on from there (RFC 6121 §3, §4.6)
	default:
		return to.Route(in)
	}
}

// check refuses what its sender may not send. Whether the recipient blocks it is for the destination to say.
func check(in *Inbound) error {
	if in.Session != nil && !in.To.IsZero() && in.Session.User().Snapshot().Blocks(in.To) {
		return errBlocked
	}
	if in.Name == "iq" {
		return checkIQ(in)
	}
	return nil
}

// message takes a checked message through its stages.
func (r *Router) message(in *Inbound, to Destination) (*Task, error) {
	if in.To.IsZero() {
		in.To = in.From.Bare() // RFC 6120 §10.3.1
	}
	if in.Origin == FromServer { // it has been through them once, or has no need of them
		r.stamp(in)
		return to.Route(in)
	}
	if err := r.stripForgedIDs(in); err != nil {
		return nil, err
	}
	r.stamp(in)
	task, err := to.Route(in) // deliver it, or store it for a recipient who is away
	if task != nil {
		return task.then(func(error) { r.copy(in) }), nil
	}
	r.copy(in)
	return nil, err
}

// stripForgedIDs removes the ids that claim to be this server's (XEP-0359 §3).
func (r *Router) stripForgedIDs(in *Inbound) error {
	return in.Remove("urn:xmpp:sid:0", "stanza-id", func(id xmlstream.Element) bool {
		by, err := stanza.ParseJID(id.AttrString("by"))
		return err == nil && r.Serves(by.Domain())
	})
}

// stamp notes when the server first took a message, for the <delay/> of a late delivery (XEP-0203).
func (r *Router) stamp(in *Inbound) {
	if in.Sent == 0 {
		in.Sent = uint32(r.Now().Unix())
	}
}

// copy shows a message that has been taken to those who follow messages, such as carbons.
func (r *Router) copy(in *Inbound) {
	if in.taken {
		for _, f := range r.Events.message {
			f(in, in.reached)
		}
	}
}
