package xmlstream

import "fmt"

// Error is a fault in the peer's XML.
type Error struct {
	Condition string // a stream error condition (RFC 6120 §4.9.3)
	Text      string // names the cause, and never quotes the input
	Limit     string // with policy-violation: "bytes", "depth" or "attributes"
}

func (e *Error) Error() string { return e.Condition + ": " + e.Text }

// errCutShort stops a scan where a character or a keyword is incomplete. It never leaves the package.
var errCutShort = new(Error)

func malformed(text string) *Error { return &Error{Condition: "not-well-formed", Text: text} }

func restricted(what string) *Error {
	return &Error{Condition: "restricted-xml", Text: what + " are not allowed in XMPP"} // RFC 6120 §11.1
}

func notUTF8() *Error {
	return &Error{Condition: "unsupported-encoding", Text: "the stream is not UTF-8"} // RFC 6120 §4.9.3.22
}

func overLimit(limit, format string, bound int) *Error {
	return &Error{Condition: "policy-violation", Text: fmt.Sprintf(format, bound), Limit: limit}
}
