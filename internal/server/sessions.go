package server

import (
	"context"
	"slices"
	"strings"

	"xmppd/internal/admin"
	"xmppd/internal/epoch"
	"xmppd/internal/transport"
	"xmppd/session"
)

const (
	describeAtOnce = 256     // sessions that the loops are asked about before they are waited for
	maxPageBytes   = 4 << 20 // so that long names and statuses cannot fill the link to another node
)

// localSessions is this node's page for q.
func (s *Server) localSessions(ctx context.Context, q admin.SessionQuery) (page admin.SessionPage, err error) {
	var sessions []*session.Session
	users, size := s.localUsers(q, q.Accounts+1), 0
	for i, u := range users {
		if i == q.Accounts || size > maxPageBytes {
			page.Next = users[i-1].JID().String()
			break
		}
		for each := range u.Sessions {
			if each.Local() {
				sessions, size = append(sessions, each), size+describedBytes(each)
			}
		}
	}
	page.Sessions, err = s.describe(ctx, sessions)
	return page, err
}

func describedBytes(s *session.Session) int {
	size := 200 + len(s.JID().String())
	if shown := s.Shown(); shown != nil {
		size += len(shown.XML)
	}
	return size
}

func (s *Server) describe(ctx context.Context, sessions []*session.Session) (found []admin.Session, err error) {
	described, node := make(chan admin.Session, describeAtOnce), s.nodeID()
	for batch := range slices.Chunk(sessions, describeAtOnce) {
		for _, each := range batch {
			d := admin.Session{JID: each.User().JID().String(), Resource: resource(each.JID(), each.Shown(), node), Started: epoch.Time(each.Epoch()).UTC()}
			s.c2s.Origin(each, func(o transport.Origin, detached bool) {
				d.Detached, d.WebSocket, d.TLS, d.TLSVersion = detached, o.WebSocket, o.Encrypted, o.TLSName()
				if o.Addr.IsValid() {
					d.Address = o.Addr.String()
				}
				described <- d
			})
		}
		for range batch {
			select {
			case d := <-described:
				found = append(found, d)
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
	}
	return found, nil
}

// localUsers returns the first n that q asks for. It holds at most twice as many, however many are online.
func (s *Server) localUsers(q admin.SessionQuery, n int) (users []*session.User) {
	all := s.router.Directory.Users
	if q.JID != "" {
		all = func(yield func(*session.User) bool) { yield(s.router.Directory.Find(q.JID)) }
	}
	var beyond string // the page is known to end before this
	cut := func() {
		slices.SortFunc(users, func(a, b *session.User) int { return strings.Compare(a.JID().String(), b.JID().String()) })
		if len(users) > n {
			users, beyond = users[:n], users[n].JID().String()
		}
	}
	for u := range all {
		if !u.Local() {
			continue
		}
		if jid := u.JID(); jid.String() > q.After && (beyond == "" || jid.String() < beyond) && (q.Domain == "" || jid.Domain() == q.Domain) {
			if users = append(users, u); len(users) == 2*n {
				cut()
			}
		}
	}
	cut()
	return users
}
