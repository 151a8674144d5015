package admin

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"
)

// MaxSessionPage is the most accounts in a page of sessions. Each page costs a walk through all who are online.
const MaxSessionPage = 10_000

// Session is a resource as its operator sees it.
type Session struct {
	JID string `json:"jid"` // bare
	Resource
	Started    time.Time `json:"started"`
	Detached   bool      `json:"detached"` // it waits to be resumed, and the rest is of its last connection
	Address    string    `json:"address,omitempty"`
	WebSocket  bool      `json:"websocket"`
	TLS        bool      `json:"tls"`
	TLSVersion string    `json:"tls_version,omitempty"`
}

// SessionQuery asks for the sessions of one account, or else of the first accounts after a bare JID.
type SessionQuery struct {
	JID           string
	Domain, After string
	Accounts      int
}

// SessionPage is the answer to GET /api/v1/sessions.
type SessionPage struct {
	Sessions   []Session `json:"sessions"`
	Next       string    `json:"next,omitempty"`
	Incomplete bool      `json:"incomplete,omitempty"`
}

func (s *Server) listSessions(r *http.Request) (int, any, error) {
	limit, err := number(r, "limit", 100, MaxSessionPage)
	if err != nil {
		return 0, nil, err
	}
	query := r.URL.Query()
	for _, name := range []string{"jid", "domain"} { // which presence/events does take several of
		if len(query[name]) > 1 {
			return 0, nil, badRequest("%s may be given only once", name)
		}
	}
	q := SessionQuery{After: query.Get("after"), Accounts: limit}
	if query.Has("jid") {
		jid, err := s.accountJID("jid", query.Get("jid"))
		if err != nil {
			return 0, nil, err
		}
		q.JID = jid.String()
	}
	if domain := query.Get("domain"); domain != "" {
		if q.Domain, err = s.domain(domain); err != nil {
			return 0, nil, err
		}
	}
	pages, err := s.cfg.Core.Sessions(r.Context(), q)
	page := mergePages(pages, limit)
	if page.Incomplete = errors.Is(err, ErrIncomplete); page.Incomplete {
		err = nil
	}
	return http.StatusOK, page, err
}

// mergePages ends no later than any node's page does, and keeps an account's sessions together.
func mergePages(pages []SessionPage, accounts int) SessionPage {
	merged := SessionPage{Sessions: []Session{}}
	var all []Session
	for _, page := range pages {
		if all = append(all, page.Sessions...); page.Next != "" {
			merged.Next = min(page.Next, cmp.Or(merged.Next, page.Next))
		}
	}
	order := func(a, b Session) int {
		return cmp.Or(cmp.Compare(a.JID, b.JID), cmp.Compare(a.Resource.Resource, b.Resource.Resource))
	}
	slices.SortFunc(all, order)
	var last string
	for _, s := range slices.CompactFunc(all, func(a, b Session) bool { return order(a, b) == 0 }) { // one may be moving
		if s.JID != last {
			if merged.Next != "" && s.JID > merged.Next {
				break
			}
			if accounts == 0 {
				merged.Next = last
				break
			}
			last, accounts = s.JID, accounts-1
		}
		merged.Sessions = append(merged.Sessions, s)
	}
	return merged
}
