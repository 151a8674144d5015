package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"xmppd/internal/stanza"
)

const maxJIDs = 10_000

// ErrIncomplete is from a Core that has done what it could without some node of the cluster. Its results hold.
var ErrIncomplete = errors.New("a node of the cluster does not answer")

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
	Unknown   bool       `json:"unknown,omitempty"` // it may be online at a node that did not answer
	Show      string     `json:"show,omitempty"`
	Status    string     `json:"status,omitempty"`
	Resources []Resource `json:"resources,omitempty"`
	LastSeen  time.Time  `json:"last_seen,omitzero"`
}

type presences struct {
	Presence map[string]presence `json:"presence"`
	doubts
}

// doubts say what an answer about presence may lack.
type doubts struct {
	Incomplete      bool `json:"incomplete,omitempty"`
	LastSeenMissing bool `json:"last_seen_missing,omitempty"`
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
	found := presences{make(map[string]presence, len(jids)), doubts{Incomplete: errors.Is(err, ErrIncomplete)}}
	if err != nil && !found.Incomplete {
		return presences{}, err
	}
	var offline []string
	for _, jid := range jids {
		p := sumUp(resources[jid])
		p.Unknown = found.Incomplete && !p.Online
		if found.Presence[jid.String()] = p; !p.Online {
			offline = append(offline, jid.String())
		}
	}
	if len(offline) == 0 {
		return found, nil
	}
	activities, err := s.cfg.Core.LastSeen(ctx, offline)
	found.LastSeenMissing = err != nil || found.Incomplete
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
