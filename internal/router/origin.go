package router

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Origin is where a stanza has entered. Its 'from' is settled there, and all that follows goes by that address.
type Origin uint8

// The origins.
const (
	FromClient  Origin = iota // a Session or a Guest: see SentBy
	FromDomain                // a stream that has proved a domain, as a component's has: see SentFor
	FromService               // a service in this process: see Speak
	FromAPI                   // an operator, who may speak for any account: see Deliver
	FromServer                // the server, for an account, or for a second time: see Post
)

// Guest is a sender that has not logged in.
type Guest struct {
	Domain string
	Addr   netip.Addr
	Exempt bool   // from the per-address limits
	Answer []byte // set by the router
}

// SentBy stamps a stanza with its session's address, whatever it claims (RFC 6120 §8.1.2.1).
func (in *Inbound) SentBy(s *session.Session) {
	in.Origin, in.Session, in.From = FromClient, s, s.JID()
}

// SentFor takes a stanza's 'from' if it lies in domain, and otherwise returns a stream error (RFC 6120 §8.1.2.2).
// Libraries leave it out for the domain itself.
func (in *Inbound) SentFor(domain string) (err error) {
	in.Origin, in.From = FromDomain, stanza.Trusted(domain)
	if from := in.Element.Attr("from"); from != nil {
		if in.From, err = stanza.ParseJID(string(from)); err != nil || in.From.Domain() != domain {
			return stanza.StreamError{Condition: "invalid-from", Text: "A stanza's 'from' must be an address at " + domain}
		}
	}
	return nil
}

// Count adds a stanza that a stream has sent to the metrics.
func (r *Router) Count(in *Inbound) {
	switch in.Name {
	case "presence":
		r.Metrics.Presences.Add(1)
	case "message":
		r.Metrics.Messages.Add(1)
	default:
		r.Metrics.IQs.Add(1)
	}
}

// CheckID refuses a stanza whose id is too long for its recipient to repeat.
func (r *Router) CheckID(in *Inbound) error {
	if limit := r.Limits.Get().IDBytes; len(in.ID) > limit {
		r.Metrics.Limited.Inc("id-bytes")
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("An id may have at most %d bytes", limit))
	}
	return nil
}

// Answer sends the server's own answer back to where a stanza came from. It borrows xml.
func (in *Inbound) Answer(xml []byte) {
	switch in.answered = true; {
	case in.Guest != nil:
		in.Guest.Answer = bytes.Clone(xml)
	case in.Session != nil:
		in.Session.Send(session.NewStanza(session.Reply, xml))
	// Only presence goes on from an account's own address to its resources.
	case !in.router.Serves(in.From.Domain()), in.From.Local() != "" && (!in.From.IsBare() || in.Name == "presence"):
		in.router.Post(bytes.Clone(xml))
	}
}

// Refuse answers a stanza with an error, unless it is itself an answer (RFC 6120 §8.3.1, §8.2.3).
func (r *Router) Refuse(in *Inbound, err error) {
	var refusal stanza.Error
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
	if in.Type == "error" || in.Name == "iq" && in.Type == "result" {
		return
	}
	in.router = r
	in.Answer(in.Reply("error").Append(nil, refusal.Append(nil)))
}
