package router

import (
	"fmt"
	"net/netip"
	"strings"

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
	FromAPI                   // an operator, who may speak for any account: see SendForAPI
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
	in.Origin, in.Session, in.From, in.sender = FromClient, s, s.JID(), s.User().Snapshot()
}

// SentFor takes a stanza's 'from' if it lies in domain, and otherwise returns a stream error (RFC 6120 §8.1.2.2).
// One that lies there but is malformed gets a stanza error. Libraries leave it out for the domain itself.
func (in *Inbound) SentFor(domain string) (err error) {
	in.Origin, in.From = FromDomain, stanza.Trusted(domain)
	if from := in.Element.Attr("from"); from != nil {
		in.From, err = stanza.ParseJID(string(from))
		if err != nil && claimedDomain(string(from)) == domain { // a name that somebody else chose
			in.From = stanza.Trusted(domain)
			return stanza.ErrJIDMalformed.Because("The 'from' is not a valid address")
		}
		if err != nil || in.From.Domain() != domain {
			return stanza.StreamError{Condition: "invalid-from", Text: "A stanza's 'from' must be an address at " + domain}
		}
	}
	return nil
}

func claimedDomain(address string) string {
	bare, _, _ := strings.Cut(address, "/")
	return bare[strings.LastIndexByte(bare, '@')+1:]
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
