package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"xmppd/internal/stanza"
)

const maxJIDs = 10_000

// Resource is one session of an account.
type Resource struct {
	Resource  string `json:"resource"`
	Available bool   `json:"available"` // it has sent presence, and is not invisible
	Show      string `json:"show,omitempty"`
	Status    string `json:"status,omitempty"`
	Priority  int    `json:"priority"`
	Node      string `json:"node,omitempty"` // in a cluster
}

// presence sums up an account. Show and Status are those of its foremost resource, or what it said on leaving.
type presence struct {
	Online    bool       `json:"online"`
	Show      string     `json:"show,omitempty"`
	Status    string     `json:"status,omitempty"`
	Resources []Resource `json:"resources,omitempty"`
	LastSeen  time.Time  `json:"last_seen,omitzero"`
}

type presences struct {
	Presence        map[string]presence `json:"presence"`
	LastSeenMissing bool                `json:"last_seen_missing,omitempty"`
}

func (s *Server) queryPresence(r *http.Request) (int, any, error) {
	body, err := decode[struct {
		JIDs []string `json:"jids"`
	}](r)
	if err != nil {
		return 0, nil, err
	}
	if body.JIDs == nil || len(body.JIDs) > maxJIDs {
		return 0, nil, badRequest("jids must be a list of at most %d", maxJIDs)
	}
	jids := make([]stanza.JID, len(body.JIDs))
	for i, text := range body.JIDs {
		jid, err := parseJID(fmt.Sprintf("jids[%d]", i), text)
		if err != nil {
			return 0, nil, err
		}
		jids[i] = jid.Bare()
	}
	found, err := s.lookUp(r.Context(), jids)
	return http.StatusOK, found, err
}

// lookUp needs the database only for last seen, so it still says who is online during an outage.
func (s *Server) lookUp(ctx context.Context, jids []stanza.JID) (presences, error) {
	resources, err := s.cfg.Core.Resources(ctx, jids)
	if err != nil {
		return presences{}, err
	}
	found := presences{Presence: make(map[string]presence, len(jids))}
	var offline []string
	for _, jid := range jids {
		p := sumUp(resources[jid])
		if found.Presence[jid.String()] = p; !p.Online {
			offline = append(offline, jid.String())
		}
	}
	if len(offline) == 0 {
		return found, nil
	}
	activities, err := s.cfg.Core.LastSeen(ctx, offline)
	found.LastSeenMissing = err != nil
	for _, a := range activities {
		p := found.Presence[a.JID]
		p.LastSeen, p.Status = a.At.UTC(), a.Status
		found.Presence[a.JID] = p
	}
	return found, nil
}

func sumUp(resources []Resource) presence {
	reachability := func(r Resource) int { return slices.Index([]string{"chat", "", "away", "xa", "dnd"}, r.Show) }
	slices.SortFunc(resources, func(a, b Resource) int {
		return cmp.Or(b.Priority-a.Priority, reachability(a)-reachability(b), cmp.Compare(a.Resource, b.Resource))
	})
	p := presence{Resources: resources}
	if i := slices.IndexFunc(resources, func(r Resource) bool { return r.Available }); i >= 0 {
		p.Online, p.Show, p.Status = true, resources[i].Show, resources[i].Status
	}
	return p
}
