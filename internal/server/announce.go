package server

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/time/rate"

	"xmppd/internal/admin"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	maxAnnouncements = 8 // that wait their turn
	// announceRate is in sessions a second. It leaves the loops most of their time, and reaches two million in 100 s.
	announceRate  = 20_000
	announceBurst = 200
)

var errAnnouncing = errors.New("too many announcements are still going out")

// announceLocally queues an announcement, and returns how many sessions it is for.
func (s *Server) announceLocally(a admin.Announcement) (sessions int, err error) {
	for range s.audience(a.Domains) {
		sessions++
	}
	select {
	case s.announcements <- a:
		return sessions, nil
	default:
		return 0, errAnnouncing
	}
}

// audience yields the available sessions of this node, but for those that block their server (XEP-0191 §3.3).
func (s *Server) audience(domains []string) func(func(*session.Session) bool) {
	return func(yield func(*session.Session) bool) {
		for u := range s.router.Directory.Users {
			if domain := u.JID().Domain(); !slices.Contains(domains, domain) || u.Snapshot().Blocks(stanza.Trusted(domain)) {
				continue
			}
			for each := range u.Sessions {
				if each.Local() && each.Presence() != nil && !yield(each) {
					return
				}
			}
		}
	}
}

// headline is one buffer for all of a domain's users. A stanza for a client needs no 'to' (RFC 6120 §8.1.1.1).
func headline(a admin.Announcement, domain string) *session.Stanza {
	head := stanza.Head{Name: "message", Type: "headline", ID: a.ID, From: stanza.Trusted(domain)}
	return session.NewStanza(session.Notification, head.Append(nil, a.Children))
}

func (s *Server) sendAnnouncements(ctx context.Context) {
	pace := rate.NewLimiter(announceRate, announceBurst)
	for {
		select {
		case <-ctx.Done():
			return
		case a := <-s.announcements:
			s.sendAnnouncement(ctx, a, pace)
		}
	}
}

func (s *Server) sendAnnouncement(ctx context.Context, a admin.Announcement, pace *rate.Limiter) {
	headlines := map[string]*session.Stanza{}
	for _, domain := range a.Domains {
		headlines[domain] = headline(a, domain)
	}
	var sent, missed int
	for to := range s.audience(a.Domains) {
		if (sent+missed)%announceBurst == 0 && pace.WaitN(ctx, announceBurst) != nil {
			s.options.Log.Warn("the server stops before an announcement has reached everyone", "sent", sent)
			return
		}
		if to.Offer(headlines[to.JID().Domain()]) == nil {
			sent++
		} else {
			missed++ // it is full, or has just ended
		}
	}
	s.options.Log.Info("announcement sent", "sent", sent, "missed", missed)
}
