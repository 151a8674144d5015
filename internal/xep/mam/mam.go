// Package mam answers queries of an account's archive (XEP-0313), and keeps its preferences (XEP-0441).
//
// A query does not hold up its stream. It joins its session's line, which is served in order: the log settles, the reader
// takes what it was sent before, and a worker reads one page. A page is bounded in bytes and is queued whole, with its
// <fin/>. From then on it is the session's, and is resumed, moved or dropped with that.
package mam

import (
	"context"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/session"
)

const ns = account.NSArchive

// Store is what the archive needs from the database.
type Store interface {
	History(ctx context.Context, span account.Span) (entries []account.Entry, cut bool, err error)
	PlaceOf(ctx context.Context, jid string, id account.Key, alias string) (place, prunedTo account.Key, err error)
	UpdateDocuments(ctx context.Context, jid string, edit func(account.Documents) error) (account.Change, error)
}

// Router runs a query's task, and words its failure.
type Router interface {
	Start(t *router.Task, done func(error))
	Refuse(in *router.Inbound, err error)
}

// Config is what the archive works with.
type Config struct {
	Store   Store
	Router  Router
	Settle  func(owner string, then func(upTo account.Key, whole bool)) // archive.Log's
	IDs     archive.IDs
	Changed func(context.Context, ...account.Change)
	SQL     *work.Pool
	Input   *limits.Pool // pays for the queries that wait
	Limits  *limits.Live
	Limited *metrics.Labelled
}

// Service is the extension.
type Service struct {
	cfg     Config
	cursors router.Recent[uint64] // the late entries that pages have ended with, and for which session

	mu    sync.Mutex
	lines map[*session.Session]*line // only of those that have a query open
}

// Register adds the extension.
func Register(h *router.Handlers, cfg Config) *Service {
	s := &Service{cfg: cfg, lines: map[*session.Session]*line{}}
	for _, handler := range []router.Handler{
		{Type: "get", Name: "query", Now: sendForm},
		{Type: "set", Name: "query", Now: s.query},
		{Type: "get", Name: "metadata", Now: s.metadata},
		{Type: "get", Name: "prefs", Now: sendPrefs},
		{Type: "set", Name: "prefs", Later: s.setPrefs},
	} {
		handler.NS, handler.Scope = ns, router.Own
		h.Handle(handler)
		h.Handle(router.Handler{Type: handler.Type, NS: ns, Name: handler.Name, Scope: router.Others, Now: keepOut})
	}
	h.Advertise(router.Own, ns, ns+"#extended")
	return s
}

func keepOut(in *router.Inbound) (*router.Task, error) {
	if !in.Subscribed() { // as for no account at all
		return nil, stanza.ErrServiceUnavailable
	}
	return nil, stanza.ErrForbidden.Because("Only its owner may use an archive") // §8.1
}
