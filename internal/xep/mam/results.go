package mam

import (
	"context"
	"errors"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/rsm"
	"xmppd/session"
)

// stampLayout has all the digits of a key's time, so that a stamp given as start or end takes in its own message.
const stampLayout = "2006-01-02T15:04:05.000000Z"

var (
	errUnsettled = stanza.ErrInternal.Because("The newest messages are not in the archive yet; try again")
	errNoRoom    = stanza.ErrResourceConstraint.Because("Too much output is waiting; try again")
	errSparse    = stanza.ErrPolicyViolation.Because("That resource's messages are too far apart; give a bare JID, or start and end")
)

// result is an entry as it is sent. It is a Notification, which goes to no other resource if this one ends.
type result struct {
	id   string
	late bool
	*session.Stanza
}

func (s *Service) sendPage(ctx context.Context, r *request, q query) error {
	// A client that is catching up would go past what is missing, and one that names it would be told that it is not there.
	if !r.whole && (!q.page.Backward || len(q.fields["ids"]) > 0) {
		return errUnsettled
	}
	span, err := s.span(ctx, r, q)
	if err != nil {
		return err
	}
	room, cut := s.cfg.Limits.Get().OutputBytes/4, false
	page, err := rsm.Seek(q.page, func(n int) (results []result, err error) {
		var entries []account.Entry
		span.Max, span.MaxBytes = n, room
		entries, cut, err = s.cfg.Store.History(ctx, span)
		for _, e := range entries {
			results = append(results, s.wrap(r, q, e))
		}
		return results, err
	}, func(r result) string { return r.id })
	if errors.Is(err, account.ErrSparse) {
		s.cfg.Limited.Inc("archive-search")
		return errSparse
	} else if err != nil {
		return err
	}
	// A shorter page may fit where the account's other resources, or the node, leave little room.
	for page.Complete = page.Complete && !cut; ; room /= 2 {
		page.Fit(room, func(r result) int { return len(r.XML) })
		switch err := r.Session.OfferAll(stanzas(r, q, &page)); {
		case err == nil:
			s.notePageEnd(r, q, page.Items)
			return nil
		case errors.Is(err, session.ErrGone):
			return errMoved
		case len(page.Items) <= 1:
			return errNoRoom
		}
	}
}

func (s *Service) wrap(r *request, q query, e account.Entry) result { // §4.2
	id := s.cfg.IDs.Of(r.owner(), e)
	xml := stanza.AppendAttr(append(make([]byte, 0, len(e.XML)+512), "<message"...), "from", r.owner())
	xml = append(stanza.AppendAttr(xml, "to", r.From.String()), "><result xmlns='"+ns+"'"...)
	xml = stanza.AppendAttr(stanza.AppendAttr(xml, "queryid", q.id), "id", id)
	xml = append(xml, "><forwarded xmlns='urn:xmpp:forward:0'><delay xmlns='urn:xmpp:delay' stamp='"...)
	xml = append(e.Place.Time().AppendFormat(xml, stampLayout), "'/>"...)
	xml = (&session.Stanza{Kind: session.Message, XML: e.XML}).AppendTo(xml, "", true)
	return result{id, late(e.ID, e.Place), session.NewStanza(session.Notification, append(xml, "</forwarded></result></message>"...))}
}

// stanzas is the results of a page, then the answer to its query.
func stanzas(r *request, q query, page *rsm.Page[result]) (all []*session.Stanza) {
	for _, item := range page.Items {
		all = append(all, item.Stanza)
	}
	if q.flip { // §4.3.4
		slices.Reverse(all)
	}
	fin := []byte("<fin xmlns='" + ns + "'")
	if page.Complete { // §4.3.2
		fin = append(fin, " complete='true'"...)
	}
	if !r.whole {
		fin = append(fin, " stable='false'"...)
	}
	fin = stanza.AppendRest(fin, "fin", page.AppendSet(nil))
	return append(all, session.NewStanza(session.Reply, r.Reply("result").Append(nil, fin)))
}

func (s *Service) metadata(in *router.Inbound) (*router.Task, error) { // §5
	return nil, s.enqueue(in, s.sendMetadata)
}

func (s *Service) sendMetadata(ctx context.Context, r *request) error {
	if !r.whole {
		return errUnsettled
	}
	var ends []byte
	for _, name := range []string{"start", "end"} {
		span := r.span()
		span.Backward, span.Max = name == "end", 1
		entries, _, err := s.cfg.Store.History(ctx, span)
		if err != nil {
			return err
		} else if len(entries) == 0 {
			ends = nil
			break
		}
		ends = stanza.AppendAttr(append(ends, "<"+name...), "id", s.cfg.IDs.Of(span.Owner, entries[0]))
		ends = append(stanza.AppendAttr(ends, "timestamp", entries[0].Place.Time().Format(stampLayout)), "/>"...)
	}
	r.Result(stanza.AppendRest([]byte("<metadata xmlns='"+ns+"'"), "metadata", ends))
	return nil
}
