package stanza

import (
	mellium "mellium.im/xmpp/stanza"
)

// Error is a stanza error (RFC 6120 §8.3). A handler returns one, and the router turns it into the reply.
type Error struct {
	Type      mellium.ErrorType
	Condition mellium.Condition
	Text      string
	Detail    string // an application-specific condition, as XML (RFC 6120 §8.3.4)
}

// The conditions of RFC 6120 §8.3.3 that this server sends, each with its usual type.
var (
	ErrBadRequest            = Error{Type: mellium.Modify, Condition: mellium.BadRequest}
	ErrConflict              = Error{Type: mellium.Cancel, Condition: mellium.Conflict}
	ErrFeatureNotImplemented = Error{Type: mellium.Cancel, Condition: mellium.FeatureNotImplemented}
	ErrForbidden             = Error{Type: mellium.Auth, Condition: mellium.Forbidden}
	ErrItemNotFound          = Error{Type: mellium.Cancel, Condition: mellium.ItemNotFound}
	ErrJIDMalformed          = Error{Type: mellium.Modify, Condition: mellium.JIDMalformed}
	ErrNotAcceptable         = Error{Type: mellium.Modify, Condition: mellium.NotAcceptable}
	ErrNotAllowed            = Error{Type: mellium.Cancel, Condition: mellium.NotAllowed}
	ErrNotAuthorized         = Error{Type: mellium.Auth, Condition: mellium.NotAuthorized}
	ErrPolicyViolation       = Error{Type: mellium.Modify, Condition: mellium.PolicyViolation}
	ErrRemoteServerNotFound  = Error{Type: mellium.Cancel, Condition: mellium.RemoteServerNotFound}
	ErrResourceConstraint    = Error{Type: mellium.Wait, Condition: mellium.ResourceConstraint}
	ErrServiceUnavailable    = Error{Type: mellium.Cancel, Condition: mellium.ServiceUnavailable}
	ErrUnexpectedRequest     = Error{Type: mellium.Wait, Condition: mellium.UnexpectedRequest}
	// ErrInternal answers for a failure that is ours, such as the database's. The client may try again.
	ErrInternal = Error{Type: mellium.Wait, Condition: mellium.InternalServerError, Text: "The server cannot do this just now; try again"}
)

// Because returns e with a text that names the cause.
func (e Error) Because(text string) Error {
	e.Text = text
	return e
}

func (e Error) Error() string {
	if e.Text == "" {
		return string(e.Condition)
	}
	return string(e.Condition) + ": " + e.Text
}

// Is lets errors.Is match by condition.
func (e Error) Is(target error) bool {
	other, ok := target.(Error)
	return ok && other.Condition == e.Condition
}

// Append appends the <error/> element.
func (e Error) Append(dst []byte) []byte {
	dst = append(AppendAttr(append(dst, "<error"...), "type", string(e.Type)), '>')
	dst = appendCondition(dst, NSStanzas, string(e.Condition), "", e.Text)
	return append(append(dst, e.Detail...), "</error>"...)
}

// StreamError ends a stream (RFC 6120 §4.9).
type StreamError struct {
	Condition string
	Text      string
	Host      string // for see-other-host
	Detail    string // an application-specific condition, as XML (RFC 6120 §4.9.4)
	Reason    string // names the close in metrics, if the condition says too little
}

func (e StreamError) Error() string { return e.Condition + ": " + e.Text }

// Append appends the <stream:error/> element. It declares its prefix, so it is also a whole WebSocket frame.
func (e StreamError) Append(dst []byte) []byte {
	dst = append(dst, "<stream:error xmlns:stream='"+NSStream+"'>"...)
	dst = appendCondition(dst, NSStreams, e.Condition, e.Host, e.Text)
	return append(append(dst, e.Detail...), "</stream:error>"...)
}

func appendCondition(dst []byte, ns, condition, content, text string) []byte {
	dst = AppendAttr(append(append(dst, '<'), condition...), "xmlns", ns)
	dst = AppendRest(dst, condition, AppendEscaped(nil, content))
	if text != "" && ValidText(text) {
		dst = append(AppendAttr(append(dst, "<text"...), "xmlns", ns), " xml:lang='en'>"...)
		dst = append(AppendEscaped(dst, text), "</text>"...)
	}
	return dst
}
