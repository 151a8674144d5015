package server

import (
	"context"
	"encoding/json"

	"xmppd/internal/admin"
)

// operation is what an operator asks of every node. It is rare, so it crosses the cluster as JSON.
type operation struct {
	Sessions *admin.SessionQuery
	Announce *admin.Announcement
}

// outcome is one node's answer.
type outcome struct {
	Page     admin.SessionPage
	Audience int
}

func (s *Server) operateLocally(ctx context.Context, op operation) (out outcome, err error) {
	if op.Sessions != nil {
		out.Page, err = s.localSessions(ctx, *op.Sessions)
	} else if op.Announce != nil {
		out.Audience, err = s.announceLocally(*op.Announce)
	}
	return out, err
}

// operate asks the other nodes only once this one has succeeded, so that a failure is safe to repeat.
func (s *Server) operate(ctx context.Context, op operation) ([]outcome, error) {
	ours, err := s.operateLocally(ctx, op)
	outcomes := []outcome{ours}
	if err != nil || s.cluster == nil {
		return outcomes, err
	}
	request, _ := json.Marshal(op) // strings and numbers always encode
	answers, complete := s.cluster.Operate(ctx, request)
	for _, answer := range answers {
		var theirs outcome
		complete = json.Unmarshal(answer, &theirs) == nil && complete
		outcomes = append(outcomes, theirs)
	}
	return outcomes, unless(complete)
}

func (s *Server) answerOperation(ctx context.Context, request []byte) (answer []byte) {
	var op operation
	if json.Unmarshal(request, &op) != nil || op == (operation{}) { // a later release's
		return nil
	}
	if out, err := s.operateLocally(ctx, op); err == nil {
		answer, _ = json.Marshal(out)
	}
	return answer
}

func (c core) Sessions(ctx context.Context, q admin.SessionQuery) (pages []admin.SessionPage, err error) {
	outcomes, err := c.operate(ctx, operation{Sessions: &q})
	for _, out := range outcomes {
		pages = append(pages, out.Page)
	}
	return pages, err
}

func (c core) Announce(ctx context.Context, a admin.Announcement) (sessions int, err error) {
	if len(a.Children) > c.limits.Get().StanzaBytes {
		return 0, errTooLarge
	}
	outcomes, err := c.operate(ctx, operation{Announce: &a})
	for _, out := range outcomes {
		sessions += out.Audience
	}
	return sessions, err
}
