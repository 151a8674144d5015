package router

import (
	"context"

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
	if in.Origin == FromServer || in.hops > 0 { // it has been through them once, or has no need of them
		r.stamp(in)
		return to.Route(in)
	}
	if err := r.stripForgeries(in); err != nil || r.recognise(in) {
		return nil, err
	}
	r.stamp(in)
	task, err := to.Route(in) // for an account: log, deliver, copy and push (log.go)
	return r.thenSent(in, task, err)
}

// thenSent takes the sender's side through those stages (sent.go), once the recipient's is done.
func (r *Router) thenSent(in *Inbound, task *Task, err error) (*Task, error) {
	if task != nil {
		return task.running(func(ctx context.Context) (*Task, error) {
			next, err := task.Run(ctx)
			return r.thenSent(in, next, err)
		}), nil
	}
	// Only an error decides this. Otherwise the sender's archive and carbons would tell who is invisible.
	if in.taken = err == nil; !in.taken {
		return nil, err
	}
	if r.sent(in); in.promised == nil || in.posted {
		return nil, nil
	}
	// A sender without XEP-0198 can tell that a message is stored only by the answer to its next stanza. And any sender
	// is slowed to the database's pace, as long as that has one.
	wait := func(bare stanza.JID) *Task {
		return r.afterFlush(bare.String(), nil, func(context.Context) (*Task, error) { return nil, nil })
	}
	switch lags := r.Archive.Lags(); {
	case in.stored && !in.Counted, lags && r.Serves(in.To.Domain()):
		return wait(in.To.Bare()), nil
	case lags:
		return wait(in.From.Bare()), nil
	}
	return nil, nil
}

const (
	nsStanzaID = "urn:xmpp:sid:0"
	nsDelay    = "urn:xmpp:delay"
)

// stripForgeries removes the ids and dates that claim to be this server's (XEP-0359 §3, XEP-0203 §5).
func (r *Router) stripForgeries(in *Inbound) error {
	err := in.Remove(nsStanzaID, "stanza-id", func(id xmlstream.Element) bool {
		by, err := stanza.ParseJID(id.AttrString("by"))
		return err == nil && r.Serves(by.Domain())
	})
	if err != nil {
		return err
	}
	return in.Remove(nsDelay, "delay", func(delay xmlstream.Element) bool {
		from, err := stanza.ParseJID(delay.AttrString("from"))
		return err == nil && r.Serves(from.String())
	})
}

// stamp notes when the server first took a message, for the <delay/> of a late delivery (XEP-0203).
func (r *Router) stamp(in *Inbound) {
	if in.Sent == 0 {
		in.Sent = uint32(r.Now().Unix())
	}
}
