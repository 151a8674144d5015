package router

import (
	"bytes"
	"errors"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Result answers an IQ. A handler that returns nil without calling it sends an empty result.
func (in *Inbound) Result(payload []byte) {
	room := scratch.Get().(*[]byte)
	*room = in.Reply("result").Append((*room)[:0], payload)
	in.Answer(*room)
	recycle(room)
}

// Answer sends the server's own answer back to where a stanza came from. It borrows xml.
func (in *Inbound) Answer(xml []byte) {
	switch in.answered = true; {
	case in.Guest != nil:
		in.Guest.Answer = bytes.Clone(xml)
	// A session that has moved may live on, though this node no longer mirrors it. Then it is found by its address.
	case in.Session != nil && (in.Session.Local() || !in.Session.Closed()):
		in.Session.Send(session.NewStanza(session.Reply, xml))
	// Only presence goes on from an account's own address to its resources.
	case !in.router.Serves(in.From.Domain()), in.From.Local() != "" && (!in.From.IsBare() || in.Name == "presence"):
		in.router.Post(bytes.Clone(xml))
	}
}

// Refuse answers a stanza with an error, unless it is itself an answer (RFC 6120 §8.3.1, §8.2.3).
func (r *Router) Refuse(in *Inbound, err error) {
	refusal := r.explain(in, err)
	if in.Type == "error" || in.Name == "iq" && in.Type == "result" {
		return
	}
	in.router = r
	in.Answer(in.Reply("error").Append(nil, refusal.Append(nil)))
}

func (r *Router) explain(in *Inbound, err error) (refusal stanza.Error) {
	switch {
	case errors.As(err, &refusal):
	case errors.Is(err, account.ErrNotFound):
		refusal = stanza.ErrServiceUnavailable // RFC 6121 §8.5.1
	case errors.Is(err, account.ErrQuota):
		r.Metrics.Limited.Inc("stored-bytes")
		refusal = stanza.ErrResourceConstraint.Because("The account's storage is full")
	default:
		if now := r.Now().Unix(); r.warned.Swap(now) != now { // in an outage every write fails, and fails at once
			r.Log.Warn("could not handle a stanza", "stanza", in.Name, "from", in.From.String(), "to", in.To.String(), "error", err)
		}
		refusal = stanza.ErrInternal
	}
	return refusal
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
