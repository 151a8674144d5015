package mam

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
	"xmppd/internal/xep/rsm"
	"xmppd/internal/xmlstream"
)

var schema = form.Schema{Name: ns, Rules: []form.Rule{ // §4.1.5
	{Var: "with", Type: form.JID, MaxBytes: 3071},
	{Var: "start", Type: form.Text, Parse: checkTime},
	{Var: "end", Type: form.Text, Parse: checkTime},
	{Var: "before-id", Type: form.Text},
	{Var: "after-id", Type: form.Text},
	{Var: "ids", Type: form.ListMulti, Open: true, MaxBytes: math.MaxInt}, // bounded by their number
}}

func sendForm(in *router.Inbound) (*router.Task, error) {
	in.Result(stanza.AppendRest([]byte("<query xmlns='"+ns+"'"), "query", schema.Blank(nil).Append(nil)))
	return nil, nil
}

// query is what a <query/> asks for.
type query struct {
	id     string
	fields form.Values
	page   rsm.Request
	flip   bool
}

// field is the value of a field, or empty.
func (q query) field(name string) string {
	if values := q.fields[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

func (s *Service) query(in *router.Inbound) (*router.Task, error) { // §4
	q, err := s.readQuery(in.Payload())
	if err != nil {
		return nil, err
	}
	return nil, s.enqueue(in, func(ctx context.Context, r *request) error { return s.sendPage(ctx, r, q) })
}

func (s *Service) readQuery(el xmlstream.Element) (q query, err error) {
	sub, limit := schema.Read(form.In(el)), s.cfg.Limits.Get()
	q = query{id: el.AttrString("queryid"), fields: sub.Values, flip: el.Child(ns, "flip-page").Exists()}
	switch {
	case el.AttrString("node") != "":
		return q, stanza.ErrFeatureNotImplemented.Because("A node has no archive")
	case sub.Unknown != "": // §4.1.5
		return q, stanza.ErrFeatureNotImplemented.Because(fmt.Sprintf("The archive has no field %.100q", sub.Unknown))
	case sub.Err != nil:
		return q, sub.Err
	case len(q.id) > limit.IDBytes: // each result repeats it
		s.cfg.Limited.Inc("id-bytes")
		return q, stanza.ErrPolicyViolation.Because(fmt.Sprintf("A 'queryid' may have at most %d bytes", limit.IDBytes))
	case len(q.fields["ids"]) > limit.MaxPageSize:
		s.cfg.Limited.Inc("page-size")
		return q, stanza.ErrPolicyViolation.Because(fmt.Sprintf("Ask for at most %d ids at a time", limit.MaxPageSize))
	}
	q.page, err = rsm.Read(rsm.In(el), limit, s.cfg.Limited)
	return q, err
}

func checkTime(text string) (string, error) {
	if _, err := time.Parse(time.RFC3339, text); err != nil {
		return "", errors.New("must be a time such as 2026-01-31T23:59:00Z") // XEP-0082 §3.2
	}
	return text, nil
}

// The times that have keys. Some clients write "for ever" as the year 9999.
var earliest, latest = time.Unix(0, 0), account.Key(math.MaxInt64 / 2).Time()

// keyAfter is the least key of the microsecond that follows a checked time, once that is shifted.
func keyAfter(text string, shift time.Duration) account.Key {
	t, _ := time.Parse(time.RFC3339, text)
	switch t = t.Add(shift + time.Microsecond); {
	case t.Before(earliest):
		t = earliest
	case t.After(latest):
		t = latest
	}
	return account.KeyAt(t)
}

// span turns the query's times and ids into places.
func (s *Service) span(ctx context.Context, r *request, q query) (account.Span, error) {
	span := r.span()
	span.With, span.Backward = q.field("with"), q.page.Backward
	if start := q.field("start"); start != "" { // both ends count (§4.1.2)
		span.From = keyAfter(start, -time.Nanosecond)
	}
	if end := q.field("end"); end != "" {
		span.To = min(span.To, keyAfter(end, 0)-1)
	}
	for _, bound := range []struct {
		id    string
		after bool
	}{{q.page.After, true}, {q.field("after-id"), true}, {q.page.Before, false}, {q.field("before-id"), false}} {
		if bound.id == "" {
			continue
		}
		switch place, _, err := s.find(ctx, span.Owner, bound.id); {
		case err != nil:
			return span, err
		case bound.after:
			span.From = max(span.From, s.seenAt(r, q, bound.id, place)+1)
		default:
			span.To = min(span.To, place-1)
		}
	}
	for _, id := range q.fields["ids"] {
		place, archived, err := s.find(ctx, span.Owner, id)
		if err != nil {
			return span, err
		} else if !archived {
			return span, errNoMessage(id)
		}
		span.Places = append(span.Places, place)
	}
	return span, nil
}

// find also gives a place to an id that a client saw live but that was never archived, as after a crash. §4.1.3 would
// have that refused, but the client could then not tell what it has missed. Only past pruning is there really a gap.
func (s *Service) find(ctx context.Context, owner, id string) (place account.Key, archived bool, err error) {
	key, ours := s.cfg.IDs.Parse(owner, id)
	if !ours {
		key = 0
	}
	place, prunedTo, err := s.cfg.Store.PlaceOf(ctx, owner, key, id)
	switch {
	case err != nil:
		return 0, false, err
	case place != 0:
		return place, true, nil
	case key > prunedTo:
		return key, false, nil
	}
	return 0, false, errNoMessage(id)
}

func errNoMessage(id string) error {
	return stanza.ErrItemNotFound.Because(fmt.Sprintf("The archive has no message with the id %.100q", id))
}
