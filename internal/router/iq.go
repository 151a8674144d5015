package router

import (
	"context"
	"errors"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// checkIQ applies RFC 6120 §8.2.3.
func checkIQ(in *Inbound) error {
	request := in.Kind() == session.Request
	switch payload := in.Payload(); {
	case !request && in.Type != "result" && in.Type != "error":
		return stanza.ErrBadRequest.Because("An IQ's type must be get, set, result or error")
	case in.Element.Attr("id") == nil:
		return stanza.ErrBadRequest.Because("An IQ needs an id")
	case request && (!payload.Exists() || payload.Next().Exists()):
		return stanza.ErrBadRequest.Because("An IQ request must have exactly one child")
	}
	return nil
}

// iq passes an IQ to a resource, or has a handler answer for the server or an account.
func (r *Router) iq(in *Inbound) (*Task, error) {
	server := Server
	if in.Session != nil {
		server |= Home
	}
	switch {
	case in.Guest != nil:
		return r.call(in, r.Handlers.handler(in, BeforeAuth))
	case !in.To.IsBare():
		return r.forwardIQ(in)
	case in.Kind() != session.Request:
		topic, _, _ := strings.Cut(in.ID, ":")
		if f := r.Handlers.answers[topic]; f != nil && (in.Own() || in.To.Local() == "") {
			f(in)
		}
		return nil, nil
	case in.Own():
		in.Account = in.Session.User().Snapshot()
		h := r.Handlers.handler(in, Own)
		if h == nil && in.To.IsZero() {
			h = r.Handlers.handler(in, server)
		}
		return r.call(in, h)
	case in.To.Local() == "":
		return r.call(in, r.Handlers.handler(in, server))
	}
	h := r.Handlers.handler(in, Others) // RFC 6121 §8.5.2.1.3
	if h == nil {
		return nil, stanza.ErrServiceUnavailable
	}
	return r.WithAccount(in, func(recipient *account.Snapshot) (*Task, error) {
		if recipient == nil || recipient.Blocks(in.From) {
			return nil, stanza.ErrServiceUnavailable
		}
		in.Account = recipient
		return r.call(in, h)
	})
}

func (r *Router) call(in *Inbound, h *Handler) (*Task, error) {
	if h == nil {
		return nil, stanza.ErrServiceUnavailable // RFC 6120 §8.4
	}
	if h.Now == nil {
		return in.conclude(r.SQL(func(ctx context.Context) error { return h.Later(ctx, in) }), nil)
	}
	before := routingOf(in.Session)
	task, err := h.Now(in)
	if task == nil && err == nil && routingOf(in.Session) != before { // what is answered holds on every node
		task = r.Confirm(in.Session)
	}
	return in.conclude(task, err)
}

// routing is what a client can switch that other nodes act on.
type routing struct{ carbons, invisible bool }

func routingOf(s *session.Session) routing {
	if s == nil {
		return routing{}
	}
	return routing{s.Has(session.Carbons), s.Has(session.Invisible)}
}

// conclude sees to it that a request gets exactly one answer.
func (in *Inbound) conclude(t *Task, err error) (*Task, error) {
	switch {
	case t != nil:
		return t.running(func(ctx context.Context) (*Task, error) { return in.conclude(t.Run(ctx)) }), nil
	case in.answered:
		return nil, nil
	case err == nil:
		in.Result(nil)
	}
	return nil, err
}

// forwardIQ delivers to a full JID (RFC 6121 §8.5.3). It does not ask that the two share presence, since clients
// expect to call and send files to whoever has written to them.
func (r *Router) forwardIQ(in *Inbound) (*Task, error) {
	u := r.Directory.Find(in.To.Bare().String())
	s, request := u.Session(in.To), in.Kind() == session.Request
	if s == nil {
		if task := r.Locate(in, r.forwardIQ); task != nil {
			return task, nil
		}
	}
	// An invisible client that is asleep cannot refuse for itself, and silence would give it away (XEP-0186 §3.1.1).
	if s == nil || u.Snapshot().Blocks(in.From) || request && r.hidesFrom(s, in.From) && s.Local() && s.Link() == nil {
		return nil, stanza.ErrServiceUnavailable
	}
	return nil, refusal(s.Offer(in.Encode(in.Kind())))
}

// refusal turns the error of Session.Offer into the sender's.
func refusal(err error) error {
	switch {
	case errors.Is(err, session.ErrFull):
		return stanza.ErrResourceConstraint.Because("The recipient has too much waiting; try again")
	case err != nil:
		return stanza.ErrServiceUnavailable
	}
	return nil
}
