package client

import (
	"errors"
	"net"
	"slices"

	"xmppd/internal/xmlstream"
)

var (
	errClosed = errors.New("the server closed the connection")
	errSlow   = errors.New("the server did not finish the login in time")
)

// refusal is an error that the server sent.
type refusal struct{ step, condition string }

func (r *refusal) Error() string {
	if r.condition == "not-authorized" {
		return r.step + " error not-authorized: were the accounts seeded with this domain and password?"
	}
	return r.step + " error " + r.condition
}

// refused takes the condition from the first child of failure.
func refused(step string, failure xmlstream.Element) error {
	return &refusal{step, string(failure.First().Name())}
}

// stanzaError is nil unless the stanza has one (RFC 6120 §8.3).
func stanzaError(step string, stanza xmlstream.Element) error {
	switch failure := stanza.Child(nsClient, "error"); {
	case string(failure.Attr("type")) == "wait":
		return &refusal{step, "wait"}
	case failure.Exists():
		return refused(step, failure)
	}
	return nil
}

// Busy reports whether err is the server's request to try again later.
func Busy(err error) bool {
	r, ok := errors.AsType[*refusal](err)
	return ok && slices.Contains([]string{"temporary-auth-failure", "resource-constraint", "wait"}, r.condition)
}

// Temporary reports whether a real client would try again after err.
func Temporary(err error) bool {
	_, network := errors.AsType[*net.OpError](err)
	return Busy(err) || network || errors.Is(err, errClosed)
}
