package router

// Defer lets a Handler.Now leave a session's request unanswered, so that the stream goes on with its next stanzas.
// The handler must answer or refuse what it gets here, which has only the head and may be kept.
func (in *Inbound) Defer() *Inbound {
	in.answered = true
	return &Inbound{Head: in.Head, Session: in.Session, Origin: in.Origin, router: in.router}
}
